//go:build unix

package faults

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// Note has a generated key, so one that is written twice is stored twice.
type Note struct {
	ID      int64
	Text    string
	Version int64 `concurrency:"token"`
}

// noting is a way to store two notes, or only the first.
type noting func(ctx context.Context, first, second *Note) error

func requireTruthUnderDeadlines(t *testing.T, url string) {
	t.Helper()
	store := open(t, url)
	notes, err := repokit.For[Note, int64](t.Context(), store)
	require.NoError(t, err)
	ways := []noting{
		func(ctx context.Context, first, _ *Note) error { return notes.Add(ctx, first) },
		func(ctx context.Context, first, second *Note) error {
			_, err := notes.Batch().Add(first, second).Save(ctx, contracts.BatchOptions{})
			return err
		},
	}
	if store.Capabilities().AtomicBatch {
		ways = append(ways, func(ctx context.Context, first, second *Note) error {
			return store.Transact(ctx, func(ctx context.Context) error {
				_ = notes.Add(ctx, first) // ignored, and so is the context's end
				_ = notes.Add(ctx, second)
				return nil
			})
		}, func(ctx context.Context, first, second *Note) error {
			// The deadline is only the nested transaction's, and the outer one commits if it can.
			var nested error
			outer := store.Transact(t.Context(), func(outer context.Context) error {
				deadline, _ := ctx.Deadline()
				inner, cancel := context.WithDeadline(outer, deadline)
				defer cancel()
				nested = store.Transact(inner, func(ctx context.Context) error {
					_ = notes.Add(ctx, first)
					_, err := notes.Batch().Update(first).Add(second).Save(ctx, contracts.BatchOptions{})
					return err
				})
				return nil
			})
			if errors.Is(outer, contracts.ErrUnavailable) {
				return errors.Join(outer, context.DeadlineExceeded) // an interrupted statement can take the connection with it
			}
			return cmp.Or(outer, nested)
		})
	}

	acknowledged, inDoubt, outcomes, choices := map[string]int{}, map[string]bool{}, map[outcome]int{}, random(t)
	for way, write := range ways {
		// The span follows the time that a write takes, so that deadlines keep falling inside it.
		span := 5 * time.Millisecond
		for i := range count(40, 2000) {
			first, second := &Note{Text: fmt.Sprint(way, "-", i, "a")}, &Note{Text: fmt.Sprint(way, "-", i, "b")}
			_, err := timed(t, time.Duration(choices.Int64N(int64(span))), func(ctx context.Context) error { return write(ctx, first, second) })
			result, unexpected := outcomeOf(err)
			require.NoError(t, unexpected)
			if outcomes[result]++; result == stored {
				require.NotZero(t, first.Version)
				span -= span / 5
			} else {
				require.ErrorIs(t, err, context.DeadlineExceeded)
				span += span / 4
			}
			for _, note := range []*Note{first, second} {
				inDoubt[note.Text] = result == unknown
				if note.Version != 0 {
					acknowledged[note.Text] = 1
				}
			}
		}
	}

	// Only now, so that a write that lands after its call has returned is seen too.
	times := map[string]int{}
	for note, err := range notes.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		times[note.Text]++
	}
	for text, doubtful := range inDoubt {
		if !doubtful || times[text] > 1 {
			require.Equal(t, acknowledged[text], times[text], "times that %s is stored", text)
		}
	}
	require.Positive(t, outcomes[stored])
	require.Positive(t, outcomes[notStored])
	achieved(t, "writes: %s", describe(outcomes))
}

func TestDeadlineDuringAWriteNeverMisreportsIt(t *testing.T) {
	t.Parallel()
	storetest.Each(t, requireTruthUnderDeadlines)
}
