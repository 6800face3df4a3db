package sqlite

import (
	"context"
	"sync"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// With SQLite's usual page cache, a large batch or scan moves each page of an
// index many times. But each connection has its own, so only a few get a large one.
const (
	usualCacheKiB = 2000
	largeCacheKiB = 16 << 10
	largeCaches   = 2 // in each pool
)

// backend is a connection.
type backend interface {
	sqlconn.Backend
	sqlconn.Perishable
}

// opener returns a pool's way to open connections.
func (f *file) opener() func(context.Context) (sqlconn.Backend, error) {
	large := make(chan struct{}, largeCaches)
	return func(ctx context.Context) (sqlconn.Backend, error) {
		select {
		case large <- struct{}{}:
		default:
			return f.connect(ctx, usualCacheKiB)
		}
		release := sync.OnceFunc(func() { <-large })
		opened, err := f.connect(ctx, largeCacheKiB)
		if err != nil {
			release()
			return nil, err
		}
		return withLargeCache{opened, release}, nil
	}
}

type withLargeCache struct {
	backend
	release func()
}

func (c withLargeCache) Close(clean bool) {
	c.backend.Close(clean)
	c.release()
}
