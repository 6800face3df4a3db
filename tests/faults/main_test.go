//go:build unix

package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
)

// patience bounds a wait for something that must happen, so that a hang fails and a slow machine does not.
const patience = 2 * time.Minute

var (
	seed = flag.Uint64("seed", 1, "seed of the random choices")
	full bool

	achievements struct {
		sync.Mutex
		lines []string
	}
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		os.Exit(play(role))
	}
	flag.Func("counts", "short (the default) or full", func(counts string) error {
		if full = counts == "full"; !full && counts != "short" {
			return errors.New("neither short nor full")
		}
		return nil
	})
	status := m.Run()
	if testing.Verbose() && len(achievements.lines) > 0 {
		fmt.Printf("\nAchieved with seed %d:\n", *seed)
		for _, line := range slices.Sorted(slices.Values(achievements.lines)) {
			fmt.Println(line)
		}
	}
	os.Exit(status)
}

// count picks the count of this run.
func count(short, long int) int {
	if full {
		return long
	}
	return short
}

// achieved adds what a passing test did to the run's summary.
func achieved(t *testing.T, format string, args ...any) {
	achievements.Lock()
	defer achievements.Unlock()
	if !t.Failed() {
		achievements.lines = append(achievements.lines, t.Name()+": "+fmt.Sprintf(format, args...))
	}
}

// random returns choices that follow from the seed and the test's name.
func random(t *testing.T) *rand.Rand {
	return rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(t.Name())))))
}

// sample returns all the cases at full counts, and otherwise that many of them.
func sample[T any](t *testing.T, cases []T, short int) []T {
	return shuffled(random(t), cases)[:count(short, len(cases))]
}

func shuffled[T any](choices *rand.Rand, list []T) []T {
	choices.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list
}

func open(t *testing.T, url string, opts ...repokit.Option) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func repository[T any](t *testing.T, store *repokit.Store) *repokit.Repository[T, string] {
	t.Helper()
	entities, err := repokit.For[T, string](t.Context(), store)
	require.NoError(t, err)
	return entities
}

// outcome is what a write's error says about the store.
type outcome string

const (
	stored    outcome = "stored"
	notStored outcome = "not stored"
	unknown   outcome = "unknown"
	repeated  outcome = "repeated" // an earlier call with its key is stored
)

// outcomeOf reads a write's error as a caller would. It returns an error for one that no fault accounts for.
func outcomeOf(err error) (outcome, error) {
	refused := slices.ContainsFunc(
		[]error{contracts.ErrUnavailable, contracts.ErrConflict, contracts.ErrLockTimeout},
		func(kind error) bool { return errors.Is(err, kind) })
	switch inDoubt := errors.Is(err, contracts.ErrOutcomeUnknown); {
	case err == nil:
		return stored, nil
	case errors.Is(err, contracts.ErrRepeated) && !inDoubt && !refused:
		return repeated, nil
	case errors.Is(err, contracts.ErrRepeated):
		return "", fmt.Errorf("the error says repeated, and something else too: %w", err)
	case inDoubt && refused:
		return "", fmt.Errorf("the error says both unknown and not stored: %w", err)
	case inDoubt:
		return unknown, nil
	case refused, errors.Is(err, context.DeadlineExceeded):
		return notStored, nil
	default:
		return "", fmt.Errorf("unexpected kind of error: %w", err)
	}
}
