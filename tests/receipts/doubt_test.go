package receipts_test

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// loseCommit rehearses a call, and has its next run lose the commit or, from the server's side, the answer.
func loseCommit(t *testing.T, relay *proxy.Proxy, from proxy.Side, way proxy.Way, call func(key string) error) (struck <-chan struct{}) {
	t.Helper()
	for range 2 {
		relay.Arm()
		require.NoError(t, call(uniqueName()))
	}
	return relay.Arm(relay.Trace().LoseLast(from, way))
}

func requireNotStored(t *testing.T, err error) {
	t.Helper()
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
}

func TestATransactionWithoutAKeyGoesByAReceiptThatItHolds(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		direct, l := open(t, url), open(t, proxied+"&pool_max_conns=1")
		var added *entry
		var hooks int
		call := func(key string) error {
			added, hooks = &entry{Text: key}, 0
			return l.store.Transact(t.Context(), func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { hooks++ })
				assert.ErrorIs(t, l.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: "undone"},
					func(context.Context) error { return assert.AnError }), assert.AnError)
				_, err := l.entries.Batch().Add(added).Save(ctx, keyed(key))
				return err
			})
		}

		struck := loseCommit(t, relay, proxy.Server, proxy.Close, call)
		commits := l.store.Stats().Commits
		require.NoError(t, call("stored"))
		<-struck
		stored, err := direct.entries.Get(t.Context(), added.ID)
		require.NoError(t, err)
		assert.Equal(t, []any{stored, 1, commits + 1}, []any{added, hooks, l.store.Stats().Commits})

		loseCommit(t, relay, proxy.Client, proxy.Close, call)
		requireNotStored(t, call("lost"))
		assert.Equal(t, []any{entry{Text: "lost"}, 0, 0}, []any{*added, hooks, direct.count("lost")})
	})
}

func TestARoleThatMayNotDeleteReceiptsSettlesACommitInDoubt(t *testing.T) {
	url := storetest.Postgres(t)
	owner := open(t, url)
	_, narrow := role(t, url, "SELECT, INSERT")
	relay, proxied := proxy.Before(t, narrow)
	l := open(t, proxied+"&pool_max_conns=1")
	call := func(key string) error { return l.add(t.Context(), key) }

	loseCommit(t, relay, proxy.Server, proxy.Close, call)
	require.NoError(t, call("stored"))
	loseCommit(t, relay, proxy.Client, proxy.Close, call)
	requireNotStored(t, call("lost"))
	require.NoError(t, call("lost"), "the key is not used up")
	assert.Equal(t, []int{1, 1}, []int{owner.count("stored"), owner.count("lost")})
}

func TestAnothersReceiptIsNotOnesOwn(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		other, l := open(t, url), open(t, proxied)
		call := func(key string) error { return l.add(t.Context(), key) }
		struck := loseCommit(t, relay, proxy.Client, proxy.Outage, call)
		result := start(func() error { return call("k") })
		<-struck
		require.NoError(t, other.add(t.Context(), "k"))
		relay.Arm()
		requireNotStored(t, result())
		require.ErrorIs(t, call("k"), contracts.ErrRepeated)
	})
}

func TestCloseEndsTheSearchForAReceipt(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		l := open(t, proxied, repokit.WithLockTimeout(time.Hour))
		call := func(key string) error { return l.add(t.Context(), key) }
		struck := loseCommit(t, relay, proxy.Server, proxy.Outage, call)
		result := start(func() error { return call("k") })
		<-struck
		require.NoError(t, l.store.Close())
		err := result()
		require.ErrorIs(t, err, contracts.ErrOutcomeUnknown)
		require.NotErrorIs(t, err, contracts.ErrClosed)
	})
}

func TestAfterAnUnknownOutcomeTheSameCallCanBeMadeWithTheSameBatch(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		l := open(t, proxied, repokit.WithLockTimeout(200*time.Millisecond))
		var batch contracts.IBatchSet[entry, int64]
		save := func(ctx context.Context, key string) error {
			_, err := batch.Save(ctx, keyed(key))
			return err
		}
		for name, call := range map[string]func(key string) error{
			"batch": func(key string) error { return save(t.Context(), key) },
			"transaction": func(key string) error {
				return l.store.TransactWith(t.Context(), contracts.TxOptions{IdempotencyKey: key}, func(ctx context.Context) error { return save(ctx, "") })
			},
		} {
			loseCommit(t, relay, proxy.Client, proxy.Outage, func(key string) error {
				batch = l.entries.Batch().Add(&entry{})
				return call(key)
			})
			added := &entry{Text: name}
			batch = l.entries.Batch().Add(added)
			require.ErrorIs(t, call(name), contracts.ErrOutcomeUnknown, name)
			require.Equal(t, entry{Text: name}, *added, "after a failover, another entity may get its number")
			relay.Disarm()
			require.NoError(t, call(name), name)
			assert.Equal(t, 1, l.count(name), name)
		}
	})
}

func TestASessionThatNeverGetsItsCommitIsEndedAndNoOther(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		bystander, l := open(t, url), open(t, proxied+"&pool_max_conns=1", repokit.WithLockTimeout(4*time.Second))
		call := func(key string) error { return l.add(t.Context(), key) }
		require.NoError(t, bystander.store.TransactWith(t.Context(), contracts.TxOptions{IdempotencyKey: "idle"}, func(context.Context) error {
			loseCommit(t, relay, proxy.Client, proxy.Delay, call)
			requireNotStored(t, call("k"))
			return nil
		}))
		relay.Deliver()
		relay.Sever()
		require.NoError(t, call("k"))
		assert.Equal(t, 1, bystander.count("k"))
	})
}

func TestASessionOfAnApplicationsPoolIsNeverEnded(t *testing.T) {
	relay, proxied := proxy.Before(t, storetest.Postgres(t))
	db, err := sql.Open("postgres", proxied)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	store, err := repokit.New(t.Context(), postgres.FromDB(db), repokit.WithReceipts(repokit.SchemaCreate), repokit.WithLockTimeout(2*time.Second))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	entries, err := repokit.For[entry, int64](t.Context(), store)
	require.NoError(t, err)
	l := ledger{t, store, entries}

	loseCommit(t, relay, proxy.Client, proxy.Delay, func(key string) error { return l.add(t.Context(), key) })
	batch := entries.Batch().Add(&entry{Text: "k"})
	_, err = batch.Save(t.Context(), keyed("k"))
	require.ErrorIs(t, err, contracts.ErrOutcomeUnknown)
	require.NotErrorIs(t, err, contracts.ErrLockTimeout)
	relay.Deliver()
	_, err = batch.Save(t.Context(), keyed("k"))
	require.ErrorIs(t, err, contracts.ErrRepeated)
}
