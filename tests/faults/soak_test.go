//go:build unix && soak

package faults

import (
	"context"
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func runConformance(t *testing.T, url string) {
	conformance.Run(t, conformance.Harness{
		NewBackend: func(*testing.T) func(context.Context) (adapters.Adapter, error) {
			return func(ctx context.Context) (adapters.Adapter, error) { return adapters.Open(ctx, url) }
		},
	})
}

func TestConformanceOnTheOldestAndNewestPostgres(t *testing.T) {
	for _, major := range []string{"12", "18"} {
		t.Run(major, func(t *testing.T) {
			url := startVersion(t, major, "fsync=off").URL()
			version := open(t, url).Capabilities().Version
			require.Regexp(t, `^`+major+`\.\d`, version)
			runConformance(t, url)
			achieved(t, "passed on %s", version)
		})
	}
}

func TestConformanceThroughPgBouncer(t *testing.T) {
	// One rule runs for each core, and holds at most three connections that wait for each other.
	serverConnections := 3 * runtime.GOMAXPROCS(0)
	runConformance(t, cluster.Start(t).PgBouncer("transaction", serverConnections).URL())
	achieved(t, "passed with %d server connections", serverConnections)
}

// Behind a pooler, a statement that is prepared in one round trip and run in
// the next can run another client's, without any error.
func TestNoAnswerIsWrongThroughPgBouncer(t *testing.T) {
	t.Parallel()
	const clients, serverConnections = 16, 3
	url := cluster.Start(t, "fsync=off").PgBouncer("transaction", serverConnections).URL()

	t.Run("clients", func(t *testing.T) {
		rounds := count(30, 2000)
		banks := make([]bank, clients)
		for i := range banks {
			banks[i] = openBank(t, url)
		}
		group, ctx := errgroup.WithContext(t.Context())
		for i, b := range banks {
			group.Go(func() error { return b.checkOwnAnswers(ctx, int64(i+1), rounds) })
		}
		require.NoError(t, group.Wait())
		achieved(t, "%d rounds of 7 checked calls, by %d clients on %d server connections", clients*rounds, clients, serverConnections)
	})
	t.Run("transfers", func(t *testing.T) { requireSoundTransfers(t, url, 6, count(20, 1000)) })
	t.Run("deadlines", func(t *testing.T) { requireTruthUnderDeadlines(t, url) })
	t.Run("histories", func(t *testing.T) { requireLinearizable(t, url, 6, count(100, 2000)) })
}

// checkOwnAnswers works on an account that is this client's alone, so that it
// knows every answer. Its statements take parameters that would fit each other's.
func (b bank) checkOwnAnswers(ctx context.Context, client int64, rounds int) error {
	own := &Account{ID: fmt.Sprint("client", client), Balance: client << 32}
	if err := b.accounts.Add(ctx, own); err != nil {
		return err
	}
	checks := []func() (got, want any, err error){
		func() (any, any, error) {
			own.Balance++
			want := own.Version + 1
			err := b.accounts.Update(ctx, own)
			return own.Version, want, err
		},
		func() (any, any, error) {
			got, err := b.accounts.Get(ctx, own.ID)
			return got, own, err
		},
		func() (any, any, error) {
			got, err := b.accounts.Find(ctx, query.Query{Where: query.Eq("balance", own.Balance)})
			return got, []*Account{own}, err
		},
		func() (any, any, error) {
			got, err := b.accounts.Find(ctx, query.Query{Where: query.Lt("version", -own.Balance)})
			return len(got), 0, err
		},
		func() (any, any, error) {
			got, err := b.accounts.Count(ctx, query.Eq("id", own.ID))
			return got, 1, err
		},
		func() (any, any, error) {
			got, err := b.accounts.Mutate(ctx, own.ID, credit(1))
			own.Balance, own.Version = own.Balance+1, own.Version+1
			return got, own, err
		},
		func() (any, any, error) {
			var got int64
			err := b.store.SQL(ctx, func(db contracts.DBTX) error {
				return db.QueryRowContext(ctx, fmt.Sprintf("SELECT $1::bigint + %d", client), own.Balance).Scan(&got)
			})
			return got, own.Balance + client, err
		},
	}
	for range rounds {
		for i, check := range checks {
			got, want, err := check()
			if err != nil {
				return fmt.Errorf("client %d, check %d: %w", client, i, err)
			}
			if !assert.ObjectsAreEqual(want, got) {
				return fmt.Errorf("client %d, check %d: got %+v, want %+v", client, i, got, want)
			}
		}
	}
	return nil
}

func TestKeyedCommitThroughPgBouncer(t *testing.T) {
	t.Parallel()
	primary := cluster.Start(t, replicating...)
	pooler := primary.PgBouncer("transaction", 4)
	for name, rule := range doubts {
		t.Run(name, func(t *testing.T) { rule(t, primary, pooler) })
	}
	t.Run("a receipt that the standby lacks proves nothing", func(t *testing.T) {
		requireUnconfirmedReceiptsProveNothing(t, primary, primary.Standby(), pooler)
	})
}
