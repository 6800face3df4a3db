package sqlconn_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// Most tests here run in a synctest bubble, whose clock is a fake, and which fails if a goroutine is left behind.

func acquire(t *testing.T, pool *sqlconn.Pool) *sqlconn.Conn {
	t.Helper()
	c, err := pool.Acquire(t.Context(), sqlconn.Call{}, nothing)
	require.NoError(t, err)
	return c
}

func eachKindOfQueue(t *testing.T, test func(*testing.T, sqlconn.PoolOptions)) {
	for name, isLock := range map[string]bool{"connections": false, "write lock": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, sqlconn.PoolOptions{Size: 1, IsLock: isLock}) })
		})
	}
}

func TestCallersAreServedInOrderAlsoWhenTheirConnectionIsReplaced(t *testing.T) {
	eachKindOfQueue(t, func(t *testing.T, opts sqlconn.PoolOptions) {
		pool, _ := newPool(t, opts)
		first := acquire(t, pool)
		var order []int
		var callers sync.WaitGroup
		for i := range 6 {
			callers.Go(func() {
				c := acquire(t, pool)
				order = append(order, i)
				if i == 1 {
					c.Retire()
				}
				fakeOf(c).stale.Store(i == 3)
				c.Release()
			})
			synctest.Wait()
		}
		first.Release()
		callers.Wait()
		assert.Equal(t, []int{0, 1, 2, 3, 4, 5}, order)
	})
}

func TestCloseEndsWaitsAndLeavesAHeldConnectionToItsUser(t *testing.T) {
	eachKindOfQueue(t, func(t *testing.T, opts sqlconn.PoolOptions) {
		pool, _ := newPool(t, opts)
		held, waited := acquire(t, pool), make(chan error)
		go func() {
			_, err := pool.Acquire(t.Context(), sqlconn.Call{}, nothing)
			waited <- err
		}()
		synctest.Wait()
		pool.Close()
		require.ErrorIs(t, <-waited, contracts.ErrClosed)
		conn := fakeOf(held)
		assert.False(t, conn.closed.Load())
		held.Release()
		assert.True(t, conn.closed.Load())
	})
}

func TestAWaitWithoutADeadlineEnds(t *testing.T) {
	eachKindOfQueue(t, func(t *testing.T, opts sqlconn.PoolOptions) {
		pool, _ := newPool(t, opts)
		defer acquire(t, pool).Release()
		want, limit := contracts.ErrUnavailable, 5*time.Second
		if opts.IsLock {
			want, limit = contracts.ErrLockTimeout, time.Second
		}
		start := time.Now()
		_, err := pool.Acquire(t.Context(), sqlconn.Call{LockTimeout: time.Second}, nothing)
		require.ErrorIs(t, err, want)
		assert.Equal(t, limit, time.Since(start))
	})
}

func TestConnectingHasTheCallersContextAndNoOtherLimit(t *testing.T) {
	eachKindOfQueue(t, func(t *testing.T, opts sqlconn.PoolOptions) {
		type key struct{}
		refused := errors.New("refused")
		opts.Open = failToOpen(func(ctx context.Context) error {
			assert.Equal(t, "value", ctx.Value(key{}))
			select {
			case <-ctx.Done():
			case <-time.After(time.Minute):
			}
			return refused
		})
		pool := sqlconn.NewPool(opts)
		defer pool.Close()
		ctx := context.WithValue(t.Context(), key{}, "value")
		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, err := pool.Acquire(short, sqlconn.Call{}, nothing)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = pool.Acquire(ctx, sqlconn.Call{}, nothing)
		require.ErrorIs(t, err, refused)
	})
}

func TestRenewReplacesIdleAndHeldConnections(t *testing.T) {
	pool, _ := newPool(t, sqlconn.PoolOptions{Size: 3})
	conns := []*sqlconn.Conn{acquire(t, pool), acquire(t, pool), acquire(t, pool)}
	conns[0].Release()
	conns[1].Release()
	pool.Renew()
	conns[2].Release()
	defer acquire(t, pool).Release()
	for _, c := range conns {
		assert.True(t, fakeOf(c).closed.Load())
	}
}

func TestALightLoadLetsSpareConnectionsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, opened := newPool(t, sqlconn.PoolOptions{Size: 2, MaxIdleTime: time.Minute})
		spare, busy := acquire(t, pool), acquire(t, pool)
		spare.Release()
		busy.Release()
		for range 11 {
			time.Sleep(7 * time.Second)
			acquire(t, pool).Release()
		}
		assert.True(t, fakeOf(spare).closed.Load())
		assert.False(t, fakeOf(busy).closed.Load())
		assert.EqualValues(t, 2, opened.Load())
	})
}

func TestConnectionsOpenedTogetherExpireApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, _ := newPool(t, sqlconn.PoolOptions{Size: 64, MaxLifetime: time.Hour})
		var conns []*sqlconn.Conn
		for range 64 {
			conns = append(conns, acquire(t, pool))
		}
		for _, c := range conns {
			c.Release()
		}
		closedAfter := func(d time.Duration) (n int) {
			time.Sleep(d)
			synctest.Wait()
			for _, c := range conns {
				if fakeOf(c).closed.Load() {
					n++
				}
			}
			return n
		}
		assert.Zero(t, closedAfter(53*time.Minute))
		assert.InDelta(t, 32, closedAfter(4*time.Minute), 31)
		assert.Equal(t, 64, closedAfter(3*time.Minute))
	})
}

func TestNoConnectionIsSharedLeakedOrClosedInUseUnderLoad(t *testing.T) {
	const size = 3
	var inUse atomic.Int64
	var seen sync.Map
	pool, _ := newPool(t, sqlconn.PoolOptions{Size: size, MaxLifetime: time.Millisecond, MaxIdleTime: time.Millisecond})
	var callers sync.WaitGroup
	for caller := range 8 {
		callers.Go(func() {
			for i := range 3000 {
				c, err := pool.Acquire(t.Context(), sqlconn.Call{}, nothing)
				if err != nil {
					assert.ErrorIs(t, err, contracts.ErrClosed)
					return
				}
				seen.Store(fakeOf(c), true)
				assert.LessOrEqual(t, inUse.Add(1), int64(size))
				switch {
				case caller == 0 && i == 2500:
					pool.Close()
				case i%100 == 0:
					pool.Renew()
					time.Sleep(time.Millisecond)
				}
				assert.False(t, fakeOf(c).closed.Load())
				inUse.Add(-1)
				c.Release()
			}
		})
	}
	callers.Wait()
	for conn := range seen.Range {
		f, _ := conn.(*fake)
		require.True(t, f.closed.Load())
	}
}

// A connection that is released as the pool closes may be passed to a waiter that has just given up.
func TestCloseLeavesNoConnectionOpenForAWaiterThatLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for range 2000 {
			pool, _ := newPool(t, sqlconn.PoolOptions{Size: 1})
			held := acquire(t, pool)
			ctx, cancel := context.WithCancel(t.Context())
			go func() {
				if c, err := pool.Acquire(ctx, sqlconn.Call{}, nothing); err == nil {
					c.Release()
				}
			}()
			synctest.Wait()
			held.Release()
			cancel()
			pool.Close()
			synctest.Wait()
			require.True(t, fakeOf(held).closed.Load())
		}
	})
}
