//go:build unix

package faults

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// whileAnnIsLocked runs work while a transaction of b's holds that account.
func (b bank) whileAnnIsLocked(t *testing.T, work func()) {
	t.Helper()
	require.NoError(t, b.store.Transact(t.Context(), func(ctx context.Context) error {
		_, err := b.accounts.Get(ctx, "ann")
		if err == nil {
			work()
		}
		return err
	}))
}

// requireCancelStopsWaits ends each kind of write while it waits for a lock.
func requireCancelStopsWaits(t *testing.T, server backend, direct, b bank) {
	t.Helper()
	direct.reset(t)
	before := direct.contents(t)
	for name, write := range updatesOfAnn {
		direct.whileAnnIsLocked(t, func() {
			ctx, cancel := context.WithCancel(t.Context())
			done := make(chan error, 1)
			go func() { done <- write(b)(ctx) }()
			server.Await(someoneWaits(server))
			cancel()
			err := <-done
			require.ErrorIs(t, err, context.Canceled, name)
			require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown, name)
			server.Await("NOT " + someoneWaits(server))
		})
		require.Equal(t, before, direct.contents(t), name)
		// The server frees a closed connection's slot a moment later.
		require.Eventually(t, func() bool { return reads["get"](b)(t.Context()) == nil }, patience, time.Millisecond)
	}
}

func TestACancelNeedsNeitherAFreeConnectionNorStatistics(t *testing.T) {
	t.Parallel()
	server := cluster.Start(t, "fsync=off", "track_activities=off")
	direct, roles := openBank(t, server.URL()), 0
	for transport, url := range map[string]string{"plain": server.URL(), "TLS": server.OfferTLS()} {
		t.Run(transport, func(t *testing.T) {
			eachOpener(t, func(t *testing.T, open opener) {
				roles++
				role := fmt.Sprint("teller", roles)
				storetest.Exec(t, url, fmt.Sprintf(`CREATE ROLE %s LOGIN PASSWORD 'x' CONNECTION LIMIT 1;
					GRANT ALL ON ALL TABLES IN SCHEMA public TO %[1]s`, role))
				b := bankOn(t, open, strings.Replace(url, "postgres@", role+":x@", 1), repokit.WithLockTimeout(patience))
				requireCancelStopsWaits(t, server, direct, b)
			})
		})
	}
}

func TestACancelStopsAWaitOnMySQL(t *testing.T) {
	t.Parallel()
	eachMySQL(t, withoutSync, func(t *testing.T, server backend) {
		direct := openBank(t, server.URL())
		storetest.ExecMySQL(t, server.URL(), "CREATE USER teller@'127.0.0.1'; GRANT SELECT, INSERT, UPDATE, DELETE ON bank.* TO teller@'127.0.0.1'")
		for name, open := range mysqlOpeners {
			t.Run(name, func(t *testing.T) {
				b := bankOn(t, open, strings.Replace(server.URL(), "root@", "teller@", 1), repokit.WithLockTimeout(patience))
				requireCancelStopsWaits(t, server, direct, b)
				requireCancelSparesTheOuterTransaction(t, direct, b)
			})
		}
		t.Run("a network that stalls", func(t *testing.T) { requireStallsHoldNoCall(t, server, map[string]string{"plain": server.URL()}) })
	})
}

func TestACancelInANestedTransactionSparesTheOuterOne(t *testing.T) {
	t.Parallel()
	eachOpener(t, func(t *testing.T, open opener) {
		url := storetest.Postgres(t)
		requireCancelSparesTheOuterTransaction(t, openBank(t, url), bankOn(t, open, url, repokit.WithLockTimeout(patience)))
	})
}

func requireCancelSparesTheOuterTransaction(t *testing.T, direct, b bank) {
	direct.reset(t)
	direct.whileAnnIsLocked(t, func() {
		require.NoError(t, b.store.Transact(t.Context(), func(ctx context.Context) error {
			hasty, cancel := context.WithTimeout(ctx, shortDeadline)
			defer cancel()
			assert.ErrorIs(t, b.store.Transact(hasty, with(b.accounts.Update, richerAnn())), context.DeadlineExceeded)
			return b.accounts.Add(ctx, &Account{ID: "gus"})
		}))
	})
	direct.assertSees(t, "gus")
}

func TestASlowWriteIsNoLockTimeoutWhenThePoolIsFull(t *testing.T) {
	t.Parallel()
	url := storetest.Postgres(t)
	db, err := sql.Open("postgres", url)
	require.NoError(t, err)
	db.SetMaxOpenConns(1)
	b := bankOn(t, opening(db), url, repokit.WithLockTimeout(20*time.Millisecond))
	storetest.Exec(t, url, `CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1.5); RETURN NULL; END';
		CREATE TRIGGER dawdle AFTER INSERT ON transfer FOR EACH ROW EXECUTE FUNCTION dawdle()`)
	assert.NoError(t, b.transfers.Add(t.Context(), annPaysBob()))
}

func TestANetworkThatStallsInsideALargeWriteHoldsNoCall(t *testing.T) {
	t.Parallel()
	server := cluster.Start(t, "fsync=off")
	requireStallsHoldNoCall(t, server, map[string]string{"plain": server.URL(), "TLS": server.OfferTLS()})
}

func requireStallsHoldNoCall(t *testing.T, server backend, urls map[string]string) {
	direct := openBank(t, server.URL())
	// The cases mostly wait, so more run at once than t.Parallel would allow.
	var running sync.WaitGroup
	for transport, url := range urls {
		for name, open := range openersOf(url) {
			running.Go(func() {
				t.Run(transport+" "+name, func(t *testing.T) {
					address, stalled := proxy.Stall(t, server.Address(), 1<<20)
					b := bankOn(t, open, strings.Replace(url, server.Address(), address, 1))
					batch := b.transfers.Batch()
					for range 8 {
						batch.Add(&Transfer{Name: strings.Repeat("x", 1<<20)})
					}
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					done := make(chan error, 1)
					go func() {
						_, err := batch.Save(ctx, contracts.BatchOptions{RequireAtomic: true})
						done <- err
					}()
					<-stalled
					cancel()
					_, err := timed(t, 0, func(context.Context) error { return <-done })
					assert.ErrorIs(t, err, context.Canceled)
					assert.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
				})
			})
		}
	}
	running.Wait()
	assert.Empty(t, direct.contents(t).Transfers)
}
