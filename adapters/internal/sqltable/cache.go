package sqltable

import "sync/atomic"

// Cache keeps what has been built for each shape of statement. It is meant for the few shapes that one
// table is used with, and starts over after maxCached. The zero Cache is empty, and it is safe for concurrent use.
type Cache[K comparable, V any] struct {
	newest atomic.Pointer[cacheEntry[K, V]]
}

const maxCached = 128

type cacheEntry[K comparable, V any] struct {
	key   K
	value V
	older *cacheEntry[K, V]
}

// Get returns the value of a key, and builds it the first time.
func (c *Cache[K, V]) Get(key K, build func() V) V {
	newest := c.newest.Load()
	n := 0
	for e := newest; e != nil; e, n = e.older, n+1 {
		if e.key == key {
			return e.value
		}
	}
	e := &cacheEntry[K, V]{key, build(), newest}
	if n >= maxCached {
		e.older = nil
	}
	c.newest.CompareAndSwap(newest, e) // the loser of a race builds its value again next time
	return e.value
}
