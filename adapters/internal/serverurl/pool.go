package serverurl

import (
	"fmt"
	"time"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

const maxPoolSize = 10000

// DefaultPool is the pool of a string that has no options. Its two times are pgxpool's.
var DefaultPool = sqlconn.PoolOptions{Size: 16, MaxLifetime: time.Hour, MaxIdleTime: 30 * time.Minute}

// PoolRules returns the options of pgxpool and Prisma.
func PoolRules(pool *sqlconn.PoolOptions) cs.Table {
	return cs.Table{
		cs.For("pool_max_conns connection_limit connectionLimit", cs.Int(&pool.Size, 1, maxPoolSize)),
		cs.For("pool_min_conns", cs.Int(&pool.MinOpen, 0, maxPoolSize)),
		cs.For("pool_min_idle_conns", cs.Int(&pool.MinIdle, 0, maxPoolSize)),
		cs.For("pool_max_conn_lifetime", cs.Duration(&pool.MaxLifetime)),
		cs.For("pool_max_conn_lifetime_jitter", cs.Duration(&pool.Jitter)),
		cs.For("pool_max_conn_idle_time", cs.Duration(&pool.MaxIdleTime)),
		cs.For("pool_health_check_period", cs.Duration(&pool.SweepInterval)),
		cs.For("pool_timeout", cs.Units(&pool.MaxWait, time.Second)),
		cs.For("max_connection_lifetime", cs.Units(&pool.MaxLifetime, time.Second)),
		cs.For("max_idle_connection_lifetime", cs.Units(&pool.MaxIdleTime, time.Second)),
	}
}

// CheckPool refuses options that contradict each other.
func CheckPool(pool sqlconn.PoolOptions) error {
	if pool.MinOpen > pool.Size || pool.MinIdle > pool.Size {
		return fmt.Errorf("%w: the options pool_min_conns and pool_min_idle_conns cannot exceed pool_max_conns", contracts.ErrInvalid)
	}
	return nil
}
