package contention_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var firstByPartner = query.Query{OrderBy: []query.Order{query.Asc("partner")}, Limit: 1}

// whileFirstRowMoves has the query firstByPartner, which find starts, wait for row 2 and then meet row 1, whose
// lock is taken too. Both locks are held from outside the store. meanwhile runs during the first wait.
func (r *race) whileFirstRowMoves(find func() error, meanwhile func()) error {
	r.t.Helper()
	r.exec("UPDATE item SET partner = -id")
	holder, err := r.db.BeginTx(r.t.Context(), nil)
	require.NoError(r.t, err)
	_, err = holder.ExecContext(r.t.Context(), "SELECT FROM item WHERE id = 1 FOR UPDATE")
	require.NoError(r.t, err)
	return r.whileUncommitted("UPDATE item SET partner = 0 WHERE id = 2", func() {
		r.start(find)
		meanwhile()
		time.AfterFunc(200*time.Millisecond, func() { _ = holder.Rollback() })
	})
}

func TestAQueryUndoesNoRawWriteOfAnotherGoroutine(t *testing.T) {
	const writers, writes = 4, 25
	r := newRace(t, 1, 2)
	r.exec("CREATE TABLE entry (n int)")
	require.NoError(t, r.whileFirstRowMoves(r.transact(func(ctx context.Context) error {
		return r.store.SQL(ctx, func(db contracts.DBTX) error {
			written := make(chan error)
			go func() {
				written <- errors.Join(atOnce(writers, func(int) (err error) {
					for range writes {
						err = errors.Join(err, errorOf(db.ExecContext(ctx, "INSERT INTO entry SELECT 1 FROM pg_sleep(0.002)")))
					}
					return err
				})...)
			}()
			time.Sleep(20 * time.Millisecond) // for the writers to queue
			return errors.Join(errorOf(r.items.Find(ctx, firstByPartner)), <-written)
		})
	}), func() {}))
	var stored int
	require.NoError(t, r.db.QueryRowContext(t.Context(), "SELECT count(*) FROM entry").Scan(&stored))
	require.Equal(t, writers*writes, stored)
}

// The second transaction waits for the first. If it got the pool's only connection, neither could go on.
func TestATransactionKeepsItsConnectionWhenAQueryGivesWay(t *testing.T) {
	r, found, second := newRace(t, 1, 2), make(chan struct{}), make(chan error)
	r.store, r.items = open(t, r.url+"&pool_max_conns=1")
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	require.NoError(t, r.whileFirstRowMoves(func() error {
		defer close(found)
		return r.store.Transact(ctx, func(ctx context.Context) error { return errorOf(r.items.Find(ctx, firstByPartner)) })
	}, func() {
		go func() {
			second <- r.store.Transact(t.Context(), func(context.Context) error {
				<-found
				return nil
			})
		}()
		time.Sleep(50 * time.Millisecond) // for it to queue
	}))
	require.NoError(t, <-second)
}

// wrapped is an adapter of a third party's, which offers only what package adapters declares.
type wrapped struct {
	adapters.Adapter
	adapters.Querier
	begin func(context.Context, adapters.BeginRequest) (adapters.Tx, error)
}

func (w wrapped) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	return w.begin(ctx, req)
}

func (w wrapped) Probe(ctx context.Context) (capabilities.Report, error) {
	report, err := w.Adapter.Probe(ctx)
	report.RawSQL = false
	return report, err
}

type wrappedTx struct {
	adapters.Tx
	adapters.Querier
}

// openWrapped opens a store whose transactions go through wrap.
func openWrapped(t *testing.T, url string, wrap func(adapters.BeginRequest, wrappedTx) adapters.Tx) (*repokit.Store, *repokit.Repository[item, int64]) {
	t.Helper()
	inner, err := adapters.Open(t.Context(), url)
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), wrapped{inner, inner.(adapters.Querier), func(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
		tx, err := inner.(adapters.Transactor).Begin(ctx, req)
		if err != nil {
			return nil, err
		}
		return wrap(req, wrappedTx{tx, tx.(adapters.Querier)}), nil
	}}, repokit.WithLockTimeout(time.Minute))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	items, err := repokit.For[item, int64](t.Context(), store)
	require.NoError(t, err)
	return store, items
}

func TestAQueryGivesWayOnAnyAdapter(t *testing.T) {
	r := newRace(t, 1, 2)
	r.store, r.items = openWrapped(t, r.url, func(_ adapters.BeginRequest, tx wrappedTx) adapters.Tx { return tx })
	var found []*item
	require.NoError(t, r.whileFirstRowMoves(r.transact(func(ctx context.Context) (err error) {
		found, err = r.items.Find(ctx, firstByPartner)
		return errors.Join(err, r.items.Add(ctx, &item{ID: 3}))
	}), func() {}))
	require.Equal(t, []int64{1}, ids(found))
	require.NoError(t, errorOf(r.items.Get(t.Context(), 3)))
}

// lateReplay asks for one replay, after it has yielded the records.
type lateReplay struct {
	wrappedTx
	asked *bool
}

func (tx lateReplay) Query(ctx context.Context, req adapters.QueryRequest) error {
	if err := tx.wrappedTx.Query(ctx, req); err != nil || !req.MayReplay || *tx.asked {
		return err
	}
	*tx.asked = true
	return adapters.ErrReplay
}

func TestAQueryGivesNoRowTwiceIfItsAdapterAsksLateForAReplay(t *testing.T) {
	asked := false
	store, items := openWrapped(t, newRace(t, 1, 2).url, func(_ adapters.BeginRequest, tx wrappedTx) adapters.Tx { return lateReplay{tx, &asked} })
	var found []*item
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) (err error) {
		found, err = items.Find(ctx, query.Query{})
		return err
	}))
	require.Equal(t, []int64{1, 2}, ids(found))
}

// How long a caller waits for a full pool goes by the timeout with which it begins.
func TestALargeBatchBeginsWithItsWholeLockTimeout(t *testing.T) {
	var timeout time.Duration
	_, items := openWrapped(t, storetest.Postgres(t), func(req adapters.BeginRequest, tx wrappedTx) adapters.Tx {
		timeout = req.LockTimeout
		return tx
	})
	batch := items.Batch()
	for id := range int64(100) {
		batch.Add(&item{ID: id + 1})
	}
	require.NoError(t, errorOf(batch.Save(t.Context(), atomically)))
	require.Equal(t, time.Minute, timeout)
}
