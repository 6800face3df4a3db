package mysql_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

type stay struct{ ID, Room int64 }

// hotel is a store with the stays 1 to 3, which are in room 0.
type hotel struct {
	*testing.T
	url   string // for root
	root  *sql.DB
	store *repokit.Store
	stays *repokit.Repository[stay, int64]
}

// hotelStep is something that a transaction does.
type hotelStep = func(context.Context) error

var (
	hastyTx   = contracts.TxOptions{LockTimeout: 20 * time.Millisecond}
	paymentTx = contracts.TxOptions{Flow: strategy.Flow{strategy.Write("wallet", 1), strategy.Payment()}}
)

func newHotel(t *testing.T) hotel { return newHotelAt(t, storetest.MySQL(t)) }

func newHotelAt(t *testing.T, url string) hotel {
	t.Helper()
	storetest.ExecMySQL(t, url, "CREATE TABLE stay (id BIGINT PRIMARY KEY, room BIGINT NOT NULL, KEY (room)); INSERT INTO stay VALUES (1, 0), (2, 0), (3, 0)")
	return hotel{T: t, url: url, root: outsider(t, url)}.at(url)
}

// at opens another store on the hotel's database.
func (h hotel) at(url string) hotel {
	h.Helper()
	store, err := repokit.Open(h.Context(), url, repokit.WithLockTimeout(time.Minute))
	require.NoError(h, err)
	return h.in(store)
}

func (h hotel) in(store *repokit.Store) hotel {
	h.Helper()
	h.Cleanup(func() { require.NoError(h, store.Close()) })
	require.True(h, store.Capabilities().QuestionLocks)
	stays, err := repokit.For[stay, int64](h.Context(), store)
	require.NoError(h, err)
	h.store, h.stays = store, stays
	return h
}

// narrow opens a store as a new user who may only read and write rows.
func (h hotel) narrow() hotel { return h.at(narrowUser(h, h.url, "SELECT, INSERT, UPDATE, DELETE")) }

func (h hotel) locks(name string) hotelStep {
	return func(ctx context.Context) error { return h.store.Lock(ctx, name) }
}

func (h hotel) gets(id int64) hotelStep {
	return func(ctx context.Context) error {
		_, err := h.stays.Get(ctx, id)
		return err
	}
}

func (h hotel) asks(rooms ...any) hotelStep {
	return func(ctx context.Context) error {
		_, err := h.stays.Count(ctx, query.In("room", rooms...))
		return err
	}
}

// asksAll asks so many questions that it takes the lock which stands for all.
func (h hotel) asksAll() hotelStep {
	rooms := make([]any, 100)
	for i := range rooms {
		rooms[i] = 1000 + i
	}
	return h.asks(rooms...)
}

func (h hotel) run(opts contracts.TxOptions, steps ...hotelStep) error {
	return h.store.TransactWith(h.Context(), opts, func(ctx context.Context) error {
		for _, step := range steps {
			if err := step(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

// pausedTx is a transaction that waits between two steps.
type pausedTx struct {
	// resume lets it take the second, in this attempt and any other.
	resume func()
	ended  chan error
	runs   int
}

// pause returns once a transaction has taken its first step.
func (h hotel) pause(opts contracts.TxOptions, first hotelStep, then ...hotelStep) *pausedTx {
	h.Helper()
	reached, resumed := make(chan struct{}), make(chan struct{})
	p, reach := &pausedTx{resume: sync.OnceFunc(func() { close(resumed) }), ended: make(chan error, 1)}, sync.OnceFunc(func() { close(reached) })
	h.Cleanup(p.resume)
	go func() {
		p.ended <- h.run(opts, append([]hotelStep{first, func(context.Context) error {
			p.runs++
			reach()
			<-resumed
			return nil
		}}, then...)...)
	}()
	select {
	case <-reached:
	case err := <-p.ended:
		require.FailNow(h, "the first step has failed", err)
	}
	return p
}

func (p *pausedTx) finish() error {
	p.resume()
	return <-p.ended
}

// awaitSessions waits until so many of the database's sessions have a text in their state or their statement.
func (h hotel) awaitSessions(want int, text string) {
	h.Helper()
	database := queryOne[string](h, h.root, "SELECT DATABASE()")
	for deadline := time.Now().Add(time.Minute); h.countSessions(database, text) != want; time.Sleep(time.Millisecond) {
		require.True(h, time.Now().Before(deadline), text)
	}
}

func (h hotel) countSessions(database, text string) (n int) {
	h.Helper()
	rows, err := h.root.QueryContext(h.Context(), "SHOW FULL PROCESSLIST")
	require.NoError(h, err)
	defer func() { require.NoError(h, errors.Join(rows.Err(), rows.Close())) }()
	columns, err := rows.Columns()
	require.NoError(h, err)
	values, places := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range values {
		places[i] = &values[i]
	}
	for rows.Next() {
		require.NoError(h, rows.Scan(places...))
		if values[3].String == database && strings.Contains(values[6].String+values[7].String, text) {
			n++
		}
	}
	return n
}

func (h hotel) awaitNameWaiters(n int) { h.awaitSessions(n, "User lock") }

func TestTwoDatabasesOfOneServerHaveNamesOfTheirOwn(t *testing.T) {
	a, b := newHotel(t), newHotel(t)
	holder := a.pause(contracts.TxOptions{}, func(ctx context.Context) error { return errors.Join(a.locks("x")(ctx), a.asks(7)(ctx)) })
	require.NoError(t, b.run(contracts.TxOptions{}, b.locks("x"), b.asks(7), b.asksAll()))

	// A table is the same from whichever database it is reached.
	var err error
	b.stays, err = repokit.For[stay, int64](t.Context(), b.store, repokit.WithCollection(queryOne[string](t, a.root, "SELECT DATABASE()")+".stay"))
	require.NoError(t, err)
	require.ErrorIs(t, b.run(hastyTx, b.asks(7)), contracts.ErrLockTimeout)
	require.NoError(t, holder.finish())
}

func TestTheServersLocksAreCalledAsInEveryRelease(t *testing.T) {
	h := newHotel(t)
	database := queryOne[string](t, h.root, "SELECT DATABASE()")
	gate := fmt.Sprintf("repokit.%016x", sqlstore.LockID("all", "`"+database+"`.`stay`"))
	named := fmt.Sprintf("repokit.%016x", sqlstore.LockID("database", database, adapters.Int(sqlstore.LockID("name", "", adapters.Text("x")))))
	for _, lock := range []string{gate, gate + ".0", gate + ".1023", named} {
		conn, err := h.root.Conn(t.Context())
		require.NoError(t, err)
		_, err = conn.ExecContext(t.Context(), "DO GET_LOCK(?, 0)", lock)
		require.NoError(t, err)
		require.ErrorIs(t, h.run(hastyTx, h.locks("x"), h.asksAll()), contracts.ErrLockTimeout, lock)
		_, err = conn.ExecContext(t.Context(), "DO RELEASE_LOCK(?)", lock)
		require.NoError(t, errors.Join(err, conn.Close()))
	}
	require.NoError(t, h.run(contracts.TxOptions{}, h.asksAll()))
}

func TestAKilledHolderFreesItsNames(t *testing.T) {
	h := newHotel(t)
	var session int64
	holder := h.pause(contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
		ids, err := repokit.Select[int64](ctx, h.store, "SELECT CONNECTION_ID()")
		if err == nil {
			session = ids[0]
		}
		return errors.Join(err, h.locks("x")(ctx), h.asks(7)(ctx), h.stays.Add(ctx, &stay{ID: 4, Room: 7}))
	})
	waiter := h.pause(contracts.TxOptions{}, h.gets(1), h.locks("x"), h.asksAll())
	waiter.resume()
	h.awaitNameWaiters(1)
	storetest.ExecMySQL(t, h.url, "KILL "+strconv.FormatInt(session, 10))
	require.NoError(t, waiter.finish())
	require.Error(t, holder.finish())
	require.Zero(t, queryOne[int](t, h.root, "SELECT COUNT(*) FROM stay WHERE room = 7"))
}

func TestANestedRollbackLeavesTheApplicationsOwnLocks(t *testing.T) {
	h := newHotel(t)
	own, errUndo := queryOne[string](t, h.root, "SELECT DATABASE()"), errors.New("undo")
	require.NoError(t, h.run(contracts.TxOptions{}, func(ctx context.Context) error {
		require.ErrorIs(t, h.store.Transact(ctx, func(ctx context.Context) error {
			_, err := repokit.Select[int](ctx, h.store, "SELECT GET_LOCK(?, 0)", own)
			require.NoError(t, errors.Join(err, h.locks("x")(ctx)))
			return errUndo
		}), errUndo)
		require.False(t, queryOne[bool](t, h.root, "SELECT IS_FREE_LOCK(?)", own))
		return h.run(contracts.TxOptions{}, h.locks("x"))
	}))
}

// filteredSocket passes all that a client sends through a function, and is cut if that returns nil.
type filteredSocket struct {
	net.Conn
	filter func([]byte) []byte
}

func (s filteredSocket) Write(sent []byte) (int, error) {
	if sent = s.filter(sent); sent == nil {
		return 0, errors.Join(net.ErrClosed, s.Close())
	}
	return s.Conn.Write(sent)
}

// filtered returns a store whose connections are such sockets.
func (h hotel) filtered(filter func([]byte) []byte) *repokit.Store {
	h.Helper()
	config := storetest.MySQLConfig(h, h.url)
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return filteredSocket{conn, filter}, err
	}
	store, err := repokit.New(h.Context(), mysql.FromDB(storetest.OpenMySQL(h, config)))
	require.NoError(h, err)
	return store
}

func TestACommitStandsIfItsNamesCannotBeFreed(t *testing.T) {
	other := newHotel(t)
	var cuts atomic.Int64
	h := other.in(other.filtered(func(sent []byte) []byte {
		if bytes.Contains(sent, []byte("SELECT RELEASE_LOCK")) {
			cuts.Add(1)
			return nil
		}
		return sent
	}))
	require.NoError(t, h.run(singleTx, h.locks("x"), func(ctx context.Context) error { return h.stays.Add(ctx, &stay{ID: 4, Room: 7}) }))
	require.EqualValues(t, 1, cuts.Load())
	require.NoError(t, other.run(singleTx, other.locks("x"), other.gets(4)))
}

func TestNamesCostAStatementForEachCallAndOneAtTheEnd(t *testing.T) {
	other := newHotel(t)
	var statements atomic.Int64
	h := other.in(other.filtered(func(sent []byte) []byte {
		if bytes.Contains(sent, []byte("_LOCK(")) {
			statements.Add(1)
		}
		return sent
	}))
	statements.Store(0)
	require.NoError(t, errors.Join(h.stays.Add(t.Context(), &stay{ID: 4}), h.stays.Upsert(t.Context(), &stay{ID: 5})))
	require.NoError(t, h.run(singleTx, h.gets(1), h.gets(2), func(ctx context.Context) error { return h.stays.Update(ctx, &stay{ID: 1, Room: 1}) }))
	require.Zero(t, statements.Load())
	require.NoError(t, h.run(singleTx, h.asks(7, 8, 9)))
	require.EqualValues(t, 2, statements.Load())
}

func TestAServerThatDoesNotKeepNamesDoesNotClaimThem(t *testing.T) {
	h := newHotel(t)
	for name, change := range map[string][2]string{
		"it refuses them": {"GET_LOCK(", "GET_LACK("},
		"the next statement finds no lock on its session": {"IS_USED_LOCK('repokit", "IS_USED_LOCK('another"},
	} {
		store := h.filtered(func(sent []byte) []byte { return bytes.ReplaceAll(sent, []byte(change[0]), []byte(change[1])) })
		require.False(t, store.Capabilities().QuestionLocks, name)
		stays, err := repokit.For[stay, int64](t.Context(), store)
		require.NoError(t, err)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.ErrorIs(t, store.Lock(ctx, "x"), contracts.ErrNotSupported)
			_, err := stays.Batch().Upsert(&stay{ID: 4}, &stay{ID: 5}).Save(ctx, contracts.BatchOptions{})
			return err
		}))
		require.NoError(t, store.Close())
	}
}

func TestAPaymentFindsTheLastSlotOfAQuestionAndWaitsIfThereIsNone(t *testing.T) {
	h := newHotel(t)
	table := "`" + queryOne[string](t, h.root, "SELECT DATABASE()") + "`.`stay`"
	gate := fmt.Sprintf("repokit.%016x", sqlstore.LockID("question", table))
	h.root.SetMaxOpenConns(1)
	for slot := range 63 {
		require.True(t, queryOne[bool](t, h.root, "SELECT GET_LOCK(?, 0)", gate+"."+strconv.Itoa(slot)))
	}
	countAll := func(ctx context.Context) error {
		_, err := h.stays.Count(ctx, query.All())
		return err
	}
	last, hasty := h.pause(paymentTx, countAll), paymentTx
	hasty.LockTimeout = hastyTx.LockTimeout
	require.ErrorIs(t, h.run(hasty, countAll), contracts.ErrLockTimeout)
	require.Equal(t, 63, queryOne[int](t, h.root, "SELECT RELEASE_ALL_LOCKS()"))
	require.NoError(t, errors.Join(h.run(paymentTx, countAll), last.finish()))
}

func TestLargeBatchesThatInsertInOppositeOrdersAllSucceed(t *testing.T) {
	h := newHotel(t)
	errs := make([]error, 4)
	var workers sync.WaitGroup
	for worker := range errs {
		workers.Go(func() {
			batch := h.stays.Batch()
			for i := range int64(200) {
				batch.Upsert(&stay{ID: []int64{100 + i, 299 - i}[worker%2]})
			}
			_, errs[worker] = batch.Save(t.Context(), contracts.BatchOptions{RequireAtomic: true})
		})
	}
	workers.Wait()
	require.NoError(t, errors.Join(errs...))
}

func TestPaymentsShareAQuestionAndWhoeverWantsItAloneIsNotOvertaken(t *testing.T) {
	const payments = 12 // enough that two often choose the same slot
	h := newHotel(t)
	var first []*pausedTx
	for i := range payments {
		sharer := h
		if i%4 == 0 { // no pool is in the way
			h = h.at(h.url)
		}
		first = append(first, sharer.pause(paymentTx, sharer.asks(7)))
	}
	h = h.at(h.url)
	booker := h.pause(contracts.TxOptions{}, func(context.Context) error { return nil }, h.asks(7),
		func(ctx context.Context) error { return h.stays.Add(ctx, &stay{ID: 4, Room: 7}) })
	booker.resume()
	h.awaitNameWaiters(1)
	seen := 0
	late := h.pause(paymentTx, func(context.Context) error { return nil }, func(ctx context.Context) (err error) {
		seen, err = h.stays.Count(ctx, query.Eq("room", 7))
		return err
	})
	late.resume()
	h.awaitNameWaiters(2)
	for _, payment := range first {
		require.Empty(t, booker.ended)
		require.NoError(t, payment.finish())
	}
	require.NoError(t, errors.Join(booker.finish(), late.finish()))
	require.Equal(t, 1, seen)
}

// Sharers count themselves up, and whoever has a name alone must find none, and no other of its kind.
func TestSharersAndThoseWhoWantANameAloneNeverOverlap(t *testing.T) {
	h := newHotel(t)
	var inside sync.RWMutex
	errs := make([]error, 8)
	var workers sync.WaitGroup
	for worker := range errs {
		workers.Go(func() {
			for turn := 0; turn < 25 && errs[worker] == nil; turn++ {
				opts, step, enter, leave := paymentTx, h.asks(7), inside.TryRLock, inside.RUnlock
				if kind := (worker + turn) % 8; kind < 3 {
					opts, enter, leave = contracts.TxOptions{}, inside.TryLock, inside.Unlock
					if kind == 0 {
						step = h.asksAll()
					}
				}
				opts.Attempts = 1
				errs[worker] = h.run(opts, step, func(ctx context.Context) error {
					if !enter() {
						return errors.New("two hold the name")
					}
					defer leave()
					time.Sleep(200 * time.Microsecond)
					return nil
				})
			}
		})
	}
	workers.Wait()
	require.NoError(t, errors.Join(errs...))
}
