// Package postgres registers the adapter for postgres:// and postgresql:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/postgres"
//
// A URL takes lib/pq's options, server settings such as search_path, and
// pool_max_conns, pool_max_conn_lifetime and pool_max_conn_idle_time. It may
// name several hosts, or a pooler such as PgBouncer.
package postgres

import (
	"context"
	"database/sql"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

func init() {
	adapters.Register("postgres", open)
	adapters.Register("postgresql", open)
}

func open(ctx context.Context, url string) (adapters.Adapter, error) {
	config, pool, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	servers := newCluster(config)
	servers.hideOptions = passwordOption.MatchString(url)
	db := pgsession.Database(pool, servers.connect)
	db.Cleanup, db.Join = servers.close, join
	return sqlstore.Open(ctx, db)
}

// FromDB returns an adapter over an application's own pool, to pass to
// repokit.New. It holds a connection only during a call or a transaction, and
// leaves no setting on it. Closing the store leaves db open.
//
// Its driver should be lib/pq or pgx's, bare or wrapped. With another, a commit
// that stops waiting for its synchronous standby cannot be told from a success.
//
// Every call runs in a transaction and unprepared, which costs round trips
// that a store opened by URL saves.
func FromDB(db *sql.DB) adapters.Adapter {
	database := pgsession.Database(sqlconn.PoolOptions{}, (&borrower{db: db}).connect)
	database.Join = join
	return sqlstore.New(database)
}
