package sqlconn_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// fake is a connection that runs no statement.
type fake struct {
	sqlconn.Runner
	stale, closed atomic.Bool
}

func (f *fake) Stale() bool { return f.stale.Load() }
func (f *fake) Close(bool)  { f.closed.Store(true) }

func fakeOf(c *sqlconn.Conn) *fake {
	f, _ := c.Driver().(*fake)
	return f
}

// newPool returns a pool of fakes, and the number that it has opened.
func newPool(t testing.TB, opts sqlconn.PoolOptions) (*sqlconn.Pool, *atomic.Int64) {
	opened := new(atomic.Int64)
	opts.Open = func(context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
		opened.Add(1)
		return &fake{}, nil, nil
	}
	pool := sqlconn.NewPool(opts)
	t.Cleanup(pool.Close)
	return pool, opened
}

func nothing(*sqlconn.Conn) error { return nil }

func failToOpen(why func(context.Context) error) func(context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
	return func(ctx context.Context) (sqlconn.Driver, sqlconn.Dialect, error) { return nil, nil, why(ctx) }
}
