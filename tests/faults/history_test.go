//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/strategy"
)

// Register has a string token, which stays safe when its key is deleted and added again.
type Register struct {
	ID    string
	Value int64
	Token string `concurrency:"token"`
}

// event is one call of a history. Where there is no register, it holds the zero one.
type event struct {
	Verb         string
	Sent, Got    Register
	Failure      string // a key of failures, or empty
	Call, Return int64
}

var failures = map[string]error{
	"not found": contracts.ErrNotFound, "duplicate": contracts.ErrDuplicate,
	"conflict": contracts.ErrConflict, "lock timeout": contracts.ErrLockTimeout,
}

// now reads a clock that all processes share, and that never steps back.
func now() int64 {
	var ts unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts); err != nil {
		panic(err)
	}
	return ts.Nano()
}

// recordHistory makes random calls on two registers. Its checked writes carry the token that it saw last.
func recordHistory(ctx context.Context, j *job) error {
	return withRepository(ctx, j.URL, func(registers *repokit.Repository[Register, string]) error {
		verbs := []string{"get", "get", "get", "update", "update", "update", "mutate", "mutate", "add", "add", "delete"}
		if _, err := registers.Batch().DeleteByKey("r").Plan(contracts.BatchOptions{Strategy: strategy.Pessimistic}); err == nil {
			verbs = append(verbs, "locked mutate")
		}
		seen := map[string]string{}
		for range j.steps {
			key := fmt.Sprint("r", j.random.IntN(2))
			e := event{Verb: verbs[j.random.IntN(len(verbs))], Sent: Register{key, j.random.Int64N(1 << 30), seen[key]}}
			e.Call = now()
			got, err := perform(ctx, registers, e.Verb, e.Sent)
			e.Return = now()

			for name, kind := range failures {
				if errors.Is(err, kind) {
					e.Failure = name
				}
			}
			if err == nil {
				e.Got, seen[key] = *got, got.Token
			} else if e.Failure == "" {
				return err
			}
			j.report(e)
		}
		return nil
	})
}

func perform(ctx context.Context, registers *repokit.Repository[Register, string], verb string, r Register) (*Register, error) {
	increase := func(stored *Register) error {
		stored.Value += r.Value
		return nil
	}
	switch verb {
	case "get":
		return registers.Get(ctx, r.ID)
	case "add":
		return &r, registers.Add(ctx, &r)
	case "update":
		return &r, registers.Update(ctx, &r)
	case "delete":
		return &Register{}, registers.Delete(ctx, &r)
	case "mutate":
		return registers.Mutate(ctx, r.ID, increase)
	default:
		return registers.MutateWith(ctx, r.ID, contracts.MutateOptions{Strategy: strategy.Pessimistic}, increase)
	}
}

// fits says whether a single register, called by one caller at a time, could have answered so.
func (e event) fits(r Register) bool {
	exists := r != Register{}
	switch {
	case e.Failure == "lock timeout":
		return true
	case e.Verb == "add" && exists:
		return e.Failure == "duplicate"
	case e.Verb == "add":
		return e.wrote(r, e.Sent.Value)
	case !exists:
		return e.Failure == "not found"
	case e.Verb == "get":
		return e.Got == r
	case e.Verb == "mutate":
		return e.Failure == "conflict" || e.wrote(r, r.Value+e.Sent.Value)
	case e.Verb == "locked mutate":
		return e.wrote(r, r.Value+e.Sent.Value)
	case e.Sent.Token != r.Token:
		return e.Failure == "conflict"
	case e.Verb == "update":
		return e.wrote(r, e.Sent.Value)
	default:
		return e.Failure == ""
	}
}

func (e event) wrote(before Register, value int64) bool {
	return e.Failure == "" && e.Got.Value == value && e.Got.Token != "" && e.Got.Token != before.Token
}

var registerModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(event).Sent.ID
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return Register{} },
	Step: func(state, input, _ any) (bool, any) {
		r, e := state.(Register), input.(event)
		if e.Failure != "" {
			return e.fits(r), r
		}
		return e.fits(r), e.Got
	},
}

func requireLinearizable(t *testing.T, url string, processes, steps int) {
	t.Helper()
	var history []porcupine.Operation
	seen := map[string]int{}
	for client, w := range startTogether[event](t, processes, "client", url, steps) {
		for _, e := range w.wait() {
			history = append(history, porcupine.Operation{ClientId: client, Input: e, Call: e.Call, Return: e.Return})
			seen[e.Failure]++
		}
	}
	require.Len(t, history, processes*steps)
	require.Positive(t, seen["conflict"])
	require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(registerModel, history, patience))
	achieved(t, "%d calls from %d processes, %d of them conflicts", len(history), processes, seen["conflict"])
}

func TestHistoriesOfSeveralProcessesAreLinearizable(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) { requireLinearizable(t, url, 4, count(100, 5000)) })
}

func TestHistoryCheckRefusesWhatNoOrderExplains(t *testing.T) {
	first := Register{"r", 1, "first"}
	for name, last := range map[string]event{
		"a stale read":   {Verb: "get", Sent: first, Got: first},
		"a lost update":  {Verb: "update", Sent: Register{"r", 3, "first"}, Got: Register{"r", 3, "third"}},
		"a stale mutate": {Verb: "mutate", Sent: Register{"r", 5, ""}, Got: Register{"r", 6, "third"}},
	} {
		var history []porcupine.Operation
		for i, e := range []event{
			{Verb: "add", Sent: first, Got: first},
			{Verb: "update", Sent: Register{"r", 2, "first"}, Got: Register{"r", 2, "second"}},
			last,
		} {
			assert.True(t, porcupine.CheckOperations(registerModel, history))
			history = append(history, porcupine.Operation{Input: e, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		assert.False(t, porcupine.CheckOperations(registerModel, history), name)
	}
}
