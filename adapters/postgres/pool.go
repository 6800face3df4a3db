package postgres

import (
	"fmt"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

const (
	defaultPoolSize = 16
	maxPoolSize     = 10000
	// These two are pgxpool's defaults, and the options have its names.
	defaultMaxLifetime = time.Hour
	defaultMaxIdleTime = 30 * time.Minute
)

// takePoolOptions removes the pool's options from those of a URL. Its errors repeat no value, which may be a misplaced password.
func takePoolOptions(options map[string]string) (pool sqlconn.PoolOptions, err error) {
	pool.Size = defaultPoolSize
	if size, ok := options["pool_max_conns"]; ok {
		if pool.Size, err = strconv.Atoi(size); err != nil || pool.Size < 1 || pool.Size > maxPoolSize {
			return pool, fmt.Errorf("%w: the URL option pool_max_conns must be from 1 to %d", contracts.ErrInvalid, maxPoolSize)
		}
		delete(options, "pool_max_conns")
	}
	if pool.MaxLifetime, err = takeLimit(options, "pool_max_conn_lifetime", defaultMaxLifetime); err != nil {
		return pool, err
	}
	pool.MaxIdleTime, err = takeLimit(options, "pool_max_conn_idle_time", defaultMaxIdleTime)
	return pool, err
}

func takeLimit(options map[string]string, name string, otherwise time.Duration) (time.Duration, error) {
	text, ok := options[name]
	if !ok {
		return otherwise, nil
	}
	delete(options, name)
	limit, err := time.ParseDuration(text)
	if err != nil || limit < 0 {
		return 0, fmt.Errorf("%w: the URL option %s must be a duration such as 90s or 1h30m, or 0 for no limit", contracts.ErrInvalid, name)
	}
	return limit, nil
}
