package sqlite

import (
	"context"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// With SQLite's usual page cache, a large batch or scan moves each page of an
// index many times. But each connection has its own, so only a few get a large one.
const (
	usualCacheKiB = 2000
	largeCacheKiB = 16 << 10
	largeCaches   = 2 // in each pool
)

// pageCache is the size that a connection's page cache may have.
type pageCache struct {
	kiB   int
	quota chan struct{} // nil unless the cache is a large one, for which this holds an element
}

func (c pageCache) release() {
	if c.quota != nil {
		<-c.quota
	}
}

// opener returns a pool's way to open connections.
func (f *file) opener() func(context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
	quota := make(chan struct{}, largeCaches)
	return func(ctx context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
		cache := pageCache{kiB: usualCacheKiB}
		select {
		case quota <- struct{}{}:
			cache = pageCache{largeCacheKiB, quota}
		default:
		}
		d, dialect, err := f.connect(ctx, cache)
		if err != nil {
			cache.release()
		}
		return d, dialect, err
	}
}
