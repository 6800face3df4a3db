package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var errRoomTaken = errors.New("the room is taken")

// onPool returns a pool of one connection, and a store on it.
func (h hotel) onPool() (*sql.DB, hotel) {
	h.Helper()
	db := outsider(h, h.url)
	db.SetMaxOpenConns(1)
	store, err := repokit.New(h.Context(), mysql.FromDB(db))
	require.NoError(h, err)
	return db, h.in(store)
}

func (h hotel) begin(ctx context.Context, db *sql.DB, opts *sql.TxOptions) *sql.Tx {
	h.Helper()
	tx, err := db.BeginTx(ctx, opts)
	require.NoError(h, err)
	h.Cleanup(func() { _ = tx.Rollback() }) // it may have ended
	return tx
}

// requireOnlyOwnLock checks that a pool's one session is the given one, and holds no lock but one of the application's.
func (h hotel) requireOnlyOwnLock(db *sql.DB, session int64) {
	h.Helper()
	require.Equal(h, session, queryOne[int64](h, db, "SELECT IS_USED_LOCK(DATABASE())"))
	require.Equal(h, 1, queryOne[int](h, db, "SELECT RELEASE_ALL_LOCKS()"))
}

func takeOwnLock(t *testing.T, db *sql.DB) (session int64) {
	return queryOne[int64](t, db, "SELECT GET_LOCK(DATABASE(), 0) * CONNECTION_ID()")
}

func TestABorrowedConnectionGoesBackWithoutNames(t *testing.T) {
	other := newHotel(t)
	db, h := other.onPool()
	for _, end := range []error{nil, errRoomTaken} {
		session := takeOwnLock(t, db)
		require.ErrorIs(t, h.run(contracts.TxOptions{}, h.locks("x"), h.asks(7), h.asksAll(), func(context.Context) error { return end }), end)
		h.requireOnlyOwnLock(db, session)
	}
	holder := other.pause(contracts.TxOptions{}, other.asks(7))
	require.ErrorIs(t, h.run(hastyTx, h.locks("x"), h.asks(5, 6, 7, 8, 9)), contracts.ErrLockTimeout)
	require.NoError(t, holder.finish())
	require.NoError(t, other.run(contracts.TxOptions{}, other.locks("x"), other.asksAll()))
}

func TestNamesInsideJoinLastExactlyAsLongAsTheApplicationsTransaction(t *testing.T) {
	other := newHotel(t)
	db, h := other.onPool()
	for name, end := range map[string]func(*sql.Tx, context.CancelFunc) error{
		"commit":   func(tx *sql.Tx, _ context.CancelFunc) error { return tx.Commit() },
		"rollback": func(tx *sql.Tx, _ context.CancelFunc) error { return tx.Rollback() },
		"context":  func(_ *sql.Tx, cancel context.CancelFunc) error { cancel(); return nil },
	} {
		session := takeOwnLock(t, db)
		ctx, cancel := context.WithCancel(t.Context())
		tx := h.begin(ctx, db, nil)
		require.NoError(t, h.store.Join(t.Context(), tx, h.locks("x")))
		require.NoError(t, h.store.Join(t.Context(), tx, h.asks(7)))
		require.ErrorIs(t, h.store.Join(t.Context(), tx, func(ctx context.Context) error {
			return errors.Join(h.locks("x")(ctx), h.locks("y")(ctx), h.asks(7, 8)(ctx), errRoomTaken)
		}), errRoomTaken)
		require.NoError(t, other.run(contracts.TxOptions{}, other.locks("y"), other.asks(8)), "what a failed Join took is free")
		require.ErrorIs(t, other.run(hastyTx, other.locks("x")), contracts.ErrLockTimeout)
		require.ErrorIs(t, other.run(hastyTx, other.asks(7)), contracts.ErrLockTimeout)

		require.NoError(t, end(tx, cancel), name)
		require.NoError(t, other.run(contracts.TxOptions{}, other.locks("x"), other.asksAll()), name)
		h.requireOnlyOwnLock(db, session)
		cancel()
	}
}

func TestNamesInsideJoinLastAsLongAsATransactionThatAnotherStoreHasLent(t *testing.T) {
	lender := newHotel(t)
	_, guest := lender.onPool()
	other := lender.at(lender.url)
	require.NoError(t, lender.run(contracts.TxOptions{}, func(ctx context.Context) error {
		require.NoError(t, repokit.Lend(ctx, lender.store, func(tx *sql.Tx) error { return guest.store.Join(ctx, tx, guest.locks("x")) }))
		require.ErrorIs(t, other.run(hastyTx, other.locks("x")), contracts.ErrLockTimeout)
		return nil
	}))
	require.NoError(t, other.run(contracts.TxOptions{}, other.locks("x")))
}

// The second transaction takes its snapshot, at the levels that have one, before the first has booked.
func TestACheckInsideJoinSeesWhatTheLastHolderOfItsQuestionStored(t *testing.T) {
	_, h := newHotel(t).onPool()
	room := int64(0)
	for check, taken := range map[string]func(context.Context, query.Filter) (int, error){
		"Count": h.stays.Count,
		"Sum": func(ctx context.Context, where query.Filter) (int, error) {
			return repokit.Sum[int](ctx, h.stays, "id", where)
		},
		"Find": func(ctx context.Context, where query.Filter) (int, error) {
			found, err := h.stays.Find(ctx, query.Query{Where: where})
			return len(found), err
		},
	} {
		for _, level := range []sql.IsolationLevel{sql.LevelDefault, sql.LevelReadCommitted, sql.LevelSerializable} {
			room++
			book := func(id int64) hotelStep {
				return func(ctx context.Context) error {
					if n, err := taken(ctx, query.Eq("room", room)); err != nil || n > 0 {
						return errors.Join(err, errRoomTaken)
					}
					return h.stays.Add(ctx, &stay{ID: id, Room: room})
				}
			}
			first, second := h.begin(t.Context(), h.root, &sql.TxOptions{Isolation: level}), h.begin(t.Context(), h.root, &sql.TxOptions{Isolation: level})
			require.NoError(t, second.QueryRowContext(t.Context(), "SELECT room FROM stay WHERE id = 1").Scan(new(int)))
			require.NoError(t, h.store.Join(t.Context(), first, book(10*room)))
			ended := make(chan error)
			go func() { ended <- h.store.Join(t.Context(), second, book(10*room+1)) }()
			h.awaitNameWaiters(1)
			require.NoError(t, first.Commit())
			require.EqualError(t, <-ended, errRoomTaken.Error(), "%s at %v", check, level)
			require.NoError(t, second.Commit())
		}
	}
}

// On MySQL a user who may not change rows cannot lock them for an update.
func TestAnOlderSnapshotHidesNothingFromACheckInsideJoinWhateverTheSessionsLevelOrTheUser(t *testing.T) {
	for _, privileges := range []string{"SELECT, INSERT, UPDATE, DELETE", "SELECT, INSERT"} {
		h := newHotel(t)
		h.url = narrowUser(t, h.url, privileges)
		db, h := h.onPool()
		for i, level := range []string{"READ COMMITTED", "REPEATABLE READ"} {
			_, err := db.ExecContext(t.Context(), "SET SESSION TRANSACTION ISOLATION LEVEL "+level)
			require.NoError(t, err)
			tx, booked := h.begin(t.Context(), db, &sql.TxOptions{Isolation: sql.LevelRepeatableRead}), int64(7+i)
			require.NoError(t, tx.QueryRowContext(t.Context(), "SELECT room FROM stay WHERE id = 1").Scan(new(int)))
			_, err = h.root.ExecContext(t.Context(), "INSERT INTO stay VALUES (?, ?)", booked, booked)
			require.NoError(t, err)
			require.NoError(t, h.store.Join(t.Context(), tx, func(ctx context.Context) error {
				where := query.Eq("room", booked)
				getErr := h.gets(booked)(ctx)
				count, countErr := h.stays.Count(ctx, where)
				sum, sumErr := repokit.Sum[int64](ctx, h.stays, "id", where)
				found, findErr := h.stays.Find(ctx, query.Query{Where: where})
				require.Equal(t, []any{1, booked, []*stay{{booked, booked}}}, []any{count, sum, found}, "%s with %s", level, privileges)
				return errors.Join(getErr, countErr, sumErr, findErr)
			}))
			require.NoError(t, tx.Commit())
		}
	}
}

// The session's level, which is all that can be seen, is not that of the transaction.
func TestAGetInsideJoinFindsWhatTheLastHolderOfItsKeyStored(t *testing.T) {
	_, h := newHotel(t).onPool()
	holder := h.pause(singleTx, func(ctx context.Context) error {
		require.ErrorIs(t, h.gets(4)(ctx), contracts.ErrNotFound)
		return nil
	}, func(ctx context.Context) error { return h.stays.Add(ctx, &stay{ID: 4}) })
	tx, ended := h.begin(t.Context(), h.root, &sql.TxOptions{Isolation: sql.LevelReadCommitted}), make(chan error)
	go func() { ended <- h.store.Join(t.Context(), tx, h.gets(4)) }()
	h.awaitNameWaiters(1)
	require.NoError(t, errors.Join(holder.finish(), <-ended))
}

func TestACycleOfNamesInsideJoinLeavesTheApplicationsTransactionWhole(t *testing.T) {
	_, h := newHotel(t).onPool()
	tx := h.begin(t.Context(), h.root, nil)
	_, err := tx.ExecContext(t.Context(), "INSERT INTO stay VALUES (4, 7)")
	require.NoError(t, err)
	require.NoError(t, h.store.Join(t.Context(), tx, h.locks("a")))
	rival := h.pause(singleTx, h.locks("b"), h.locks("a"))
	rival.resume()
	h.awaitNameWaiters(1)
	require.ErrorIs(t, h.store.Join(t.Context(), tx, h.locks("b")), contracts.ErrDeadlock)
	require.NoError(t, errors.Join(tx.Commit(), rival.finish()))
	require.Equal(t, 1, queryOne[int](t, h.root, "SELECT COUNT(*) FROM stay WHERE room = 7"))
}
