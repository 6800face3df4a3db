package locking_test

import (
	"context"
	"database/sql"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/mapping"
)

type account struct {
	ID      int64
	Version int64 `concurrency:"token"`
}

func bind(t *testing.T, name string) *collection.Collection {
	m, err := mapping.Compile(reflect.TypeFor[account](), reflect.TypeFor[int64]())
	require.NoError(t, err)
	c, err := new(collection.Registry).Bind(m, name, collection.Options{})
	require.NoError(t, err)
	return c
}

func key(n int) adapters.Key { return adapters.Key{adapters.Int(int64(n))} }

// session writes down what the policy asks of it.
type session struct {
	locking.Policy
	held     locking.Held
	calls    []string
	requests []adapters.GetRequest
	// replays is how many more requests that permit it are answered with ErrReplay, each after a wait of replayWait.
	replays    int
	replayWait time.Duration
	err        error // the answer to every request
	beforeRead func(*collection.Collection)
}

func newSession() *session { return &session{Policy: locking.Policy{Timeout: 5 * time.Second}} }

func (s *session) Held() *locking.Held { return &s.held }

func (s *session) Get(_ context.Context, req adapters.GetRequest) error {
	call := "lock " + req.Schema.Collection
	if req.Queue {
		call = "queue " + req.Schema.Collection
	}
	s.requests = append(s.requests, req)
	return s.answer(call, req.MayReplay)
}

func (s *session) answer(call string, mayReplay bool) error {
	s.calls = append(s.calls, call)
	s.held.Add()
	if !mayReplay || s.replays == 0 {
		return s.err
	}
	s.replays--
	s.Waited(s.replayWait)
	return adapters.ErrReplay
}

func (s *session) Savepoint(context.Context) error {
	s.calls = append(s.calls, "savepoint")
	return nil
}

func (s *session) DropSavepoint(context.Context) error {
	s.calls = append(s.calls, "drop")
	return nil
}

func (s *session) Unlock(context.Context) error {
	s.calls = append(s.calls, "unlock")
	return nil
}

func (s *session) acquire(t *testing.T, w locking.Work, groups ...*locking.Group) {
	t.Helper()
	require.NoError(t, s.Acquire(t.Context(), s, w, groups, s))
}

func (s *session) Read(ctx context.Context, c *collection.Collection, req adapters.GetRequest) error {
	if s.beforeRead != nil {
		s.beforeRead(c)
	}
	return s.Get(ctx, req)
}

func (s *session) Absent(_ *collection.Collection, key adapters.Key) bool { return key[0].Int() < 0 }

func (s *session) query(t *testing.T, req adapters.QueryRequest) {
	t.Helper()
	require.NoError(t, s.Query(t.Context(), s, locking.Reading{Collection: bind(t, "a")}, req, func(req adapters.QueryRequest) error {
		return s.answer("query", req.MayReplay)
	}))
}

func updates(c *collection.Collection, keys ...int) *locking.Group {
	g := &locking.Group{Collection: c, Lock: true}
	for _, n := range keys {
		g.Rows = append(g.Rows, &locking.Row{Key: key(n)})
	}
	return g
}

// inserts updates one row, and may insert the keys from n down to 1.
func inserts(c *collection.Collection, n int) *locking.Group {
	g := updates(c, 0)
	for ; n > 0; n-- {
		g.Insert(key(n))
	}
	return g
}

var own = locking.Work{Undo: locking.Everything, Attempt: 1}

func TestWhereASavepointFreesNoRowOnlyTheFirstLocksGiveWay(t *testing.T) {
	s, c := newSession(), bind(t, "a")
	s.held.KeepsRowLocks, s.replays = true, 1
	s.acquire(t, locking.Work{Undo: locking.ToSavepoint}, updates(c, 1))
	s.replays = 2
	s.acquire(t, locking.Work{Undo: locking.ToSavepoint}, updates(c, 2))
	s.query(t, adapters.QueryRequest{Lock: true})
	assert.Equal(t, []string{"lock a", "unlock", "lock a", "lock a", "query"}, s.calls)
}

func TestRowsAreLockedByTableAndThenByKey(t *testing.T) {
	s := newSession()
	s.acquire(t, own, updates(bind(t, "bank.zone"), 1), updates(bind(t, "Ledger"), 9, 2, 9), updates(bind(t, "zoo.account"), 1))
	assert.Equal(t, []string{"lock zoo.account", "lock Ledger", "lock bank.zone"}, s.calls)
	assert.Equal(t, []adapters.Key{key(2), key(9)}, s.requests[1].Keys)
	assert.Nil(t, s.requests[1].Intents)
}

func TestARowIsLockedForTheMostThatIsDoneToIt(t *testing.T) {
	s, g := newSession(), updates(bind(t, "a"), 3, 2, 1)
	g.Rows[0].Intend(adapters.Delete)
	g.Rows[0].Intend(adapters.Insert)
	g.Rows[2].Intend(adapters.Insert)
	s.acquire(t, own, g)
	assert.Equal(t, []adapters.Action{adapters.Insert, adapters.Update, adapters.Delete}, s.requests[0].Intents)
}

func TestCollectionsShareSixtyFourReservationsInLockOrder(t *testing.T) {
	s := newSession()
	s.acquire(t, own, inserts(bind(t, "c"), 24), inserts(bind(t, "b"), 25), inserts(bind(t, "a"), 40))
	assert.Len(t, s.requests[0].Reserve, 40)
	assert.True(t, slices.IsSortedFunc(s.requests[0].Reserve, adapters.Key.Compare))
	assert.Empty(t, s.requests[1].Reserve, "a group gets all its keys or none")
	assert.Len(t, s.requests[2].Reserve, 24)
}

func TestKeysAreReservedOnlyWithATransactionsFirstLocks(t *testing.T) {
	s, c := newSession(), bind(t, "a")
	s.acquire(t, locking.Work{}, inserts(c, 2))
	s.acquire(t, locking.Work{}, inserts(c, 2))
	require.NoError(t, s.Reserve(t.Context(), s, locking.Work{}, c.Schema, key(1)))
	require.Len(t, s.requests, 2)
	assert.Len(t, s.requests[0].Reserve, 2)
	assert.Empty(t, s.requests[1].Reserve)
}

func TestLargeWorkQueuesOnceItHasMetOthersOrIfItCannotGiveWay(t *testing.T) {
	for name, test := range map[string]struct {
		work   locking.Work
		keys   int
		queues bool
	}{
		"first attempt":              {own, 65, false},
		"second attempt":             {locking.Work{Undo: locking.Everything, Attempt: 2}, 65, true},
		"second attempt, few keys":   {locking.Work{Undo: locking.Everything, Attempt: 2}, 64, false},
		"its functions run once":     {locking.Work{Undo: locking.LocksOnly, Attempt: 1}, 65, true},
		"part of a transaction":      {locking.Work{Attempt: 1}, 65, false},
		"part of its second attempt": {locking.Work{Attempt: 2}, 65, true},
	} {
		s := newSession()
		s.acquire(t, test.work, inserts(bind(t, "a"), test.keys))
		assert.Equal(t, test.queues, s.calls[0] == "queue a", name)
	}
}

func TestLargeWorkGivesWayThreeTimesAndThenWaits(t *testing.T) {
	s, c := newSession(), bind(t, "a")
	for i := range 3 {
		s.acquire(t, own, inserts(c, 65))
		assert.Equal(t, i > 0, slices.Contains(s.calls, "queue a"))
		assert.Equal(t, locking.ShortWait, s.Limit())
		assert.False(t, s.MustGiveWay(contracts.ErrDeadlock))
		require.True(t, s.MustGiveWay(contracts.ErrLockTimeout))
		s.Repeat(contracts.ErrLockTimeout)
	}
	s.acquire(t, own, inserts(c, 65))
	assert.Equal(t, s.Timeout, s.Limit())
	assert.False(t, s.MustGiveWay(contracts.ErrLockTimeout))
}

func TestTheWaitsOfAnAttemptShareOneTimeout(t *testing.T) {
	s := newSession()
	s.Waited(2050 * time.Millisecond)
	s.Repeat(adapters.ErrReplay)
	assert.Equal(t, 3*time.Second, s.Limit())
	s.Waited(time.Hour)
	assert.Equal(t, 100*time.Millisecond, s.Limit(), "an adapter never gets zero")
	s.Renew()
	assert.Equal(t, s.Timeout, s.Limit())
}

func TestWorkThatGivesWayStartsOverWithItsFirstLock(t *testing.T) {
	s, a, b := newSession(), bind(t, "a"), bind(t, "b")
	s.beforeRead = func(c *collection.Collection) {
		if c == b && len(s.calls) == 1 {
			s.replays = 1
		}
	}
	s.acquire(t, own, updates(b, 1), updates(a, 1))
	assert.Equal(t, []string{"lock a", "lock b", "unlock", "lock a", "lock b"}, s.calls)
}

func TestGivingWayEndsWithTheTimeout(t *testing.T) {
	s := newSession()
	s.replays, s.replayWait = 100, 3*time.Second
	s.acquire(t, own, updates(bind(t, "a"), 1))
	assert.Equal(t, []string{"lock a", "unlock", "lock a", "unlock", "lock a"}, s.calls)
	assert.Equal(t, 2*time.Second, s.requests[1].LockTimeout)
}

func TestEarlierWorkOfATransactionIsNeverUnlocked(t *testing.T) {
	for undo, unlocks := range map[locking.Undo]bool{locking.Nothing: false, locking.ToSavepoint: true} {
		s := newSession()
		s.replays = 1
		s.held.Add()
		s.acquire(t, locking.Work{Undo: undo}, updates(bind(t, "a"), 1))
		assert.Equal(t, unlocks, slices.Contains(s.calls, "unlock"))
	}
}

func TestAQueryPaysForASavepointOnlyIfItsTransactionHoldsLocks(t *testing.T) {
	s := newSession()
	for range 2 {
		s.replays = 1
		s.query(t, adapters.QueryRequest{Lock: true})
	}
	assert.Equal(t, []string{"query", "unlock", "query", "savepoint", "query", "unlock", "query", "drop"}, s.calls)
}

func TestATransactionMakesAtMostThirtyTwoSavepointsForQueries(t *testing.T) {
	s := newSession()
	s.held.Add()
	for range 32 {
		s.query(t, adapters.QueryRequest{Lock: true})
	}
	assert.Len(t, s.calls, 3*32)
	s.calls, s.replays = nil, 1
	s.query(t, adapters.QueryRequest{Lock: true})
	assert.Equal(t, []string{"query"}, s.calls)
}

func TestAQueryThatCannotWaitOutOfOrderDoesNotGiveWay(t *testing.T) {
	for name, test := range map[string]struct {
		req  adapters.QueryRequest
		held locking.Held
	}{
		"no lock":        {},
		"SkipLocked":     {req: adapters.QueryRequest{Lock: true, SkipLocked: true}},
		"fixed snapshot": {adapters.QueryRequest{Lock: true}, locking.Held{Isolation: sql.LevelRepeatableRead}},
	} {
		s := newSession()
		s.held, s.replays = test.held, 1
		s.query(t, test.req)
		assert.Equal(t, []string{"query"}, s.calls, name)
	}
}
