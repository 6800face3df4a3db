//go:build unix

package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type Log struct {
	ID      string
	Lines   []string
	Version int64 `concurrency:"token"`
}

// appending is the report of one call to Mutate.
type appending struct {
	Line     string
	Outcome  outcome
	Attempts int                      // calls of the change function
	Token    int64                    // of the entity that came back
	Conflict *contracts.ConflictError // if it lost every time
	Logged   string
}

func appendToLog(ctx context.Context, j *job) error {
	var logged bytes.Buffer
	logger := slog.New(slog.NewTextHandler(&logged, &slog.HandlerOptions{Level: slog.LevelWarn}))
	return withRepository(ctx, j.URL, func(logs *repokit.Repository[Log, string]) error {
		for step := range j.steps {
			logged.Reset()
			a := appending{Line: fmt.Sprint(j.Name, "-", step)}
			log, err := logs.Mutate(ctx, "shared", func(log *Log) error {
				a.Attempts++
				log.Lines = append(log.Lines, a.Line)
				return nil
			})
			if err == nil {
				a.Token = log.Version
			}
			a.Conflict, _ = errors.AsType[*contracts.ConflictError](err)
			if a.Outcome, err = outcomeOf(err); err != nil {
				return err
			}
			a.Logged = logged.String()
			j.report(a)
		}
		return nil
	}, repokit.WithLogger(logger), repokit.WithLockTimeout(patience))
}

func TestEachAcknowledgedMutateOfSeveralProcessesIsStoredOnce(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) {
		const processes = 4
		logs := repository[Log](t, open(t, url))
		require.NoError(t, logs.Add(t.Context(), &Log{ID: "shared"}))
		var calls []appending
		for _, w := range startTogether[appending](t, processes, "appender", url, count(25, 500)) {
			calls = append(calls, w.wait()...)
		}
		log, err := logs.Get(t.Context(), "shared")
		require.NoError(t, err)

		acknowledged, conflicts := 0, 0
		for _, a := range calls {
			lost := a.Attempts
			if a.Outcome == stored {
				acknowledged, lost = acknowledged+1, lost-1
				require.Equal(t, a.Line, log.Lines[a.Token-2], "the token gives the line's place")
			} else {
				require.NotNil(t, a.Conflict)
				require.Equal(t, []any{"shared", 3, 3}, []any{a.Conflict.Key, a.Conflict.Attempts, a.Attempts})
				require.Greater(t, a.Conflict.Actual, a.Conflict.Expected)
			}
			require.Equal(t, lost, strings.Count(a.Logged, "key=shared"), "each conflict is logged once: %s", a.Logged)
			for attempt := range lost {
				require.Contains(t, a.Logged, fmt.Sprint("attempt=", attempt+1))
			}
			conflicts += lost
		}
		require.Len(t, log.Lines, acknowledged)
		require.EqualValues(t, 1+acknowledged, log.Version)
		achieved(t, "%d calls from %d processes, %d acknowledged, through %d conflicts", len(calls), processes, acknowledged, conflicts)
	})
}
