// Package postgres registers the adapter for postgres:// and postgresql:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/postgres"
//
// It also takes postgresql+driver:// and libpq's "host=… dbname=…". The options are
// those of libpq, pgxpool and Prisma, and server settings such as search_path.
// A string may name several hosts, or a pooler such as PgBouncer.
package postgres

import (
	"context"
	"database/sql"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

func init() {
	adapters.Register("postgres", open)
	adapters.Register("postgresql", open)
	adapters.Register(connstring.AllForms(connstring.Postgres), open)
}

func open(ctx context.Context, url string) (adapters.Adapter, error) {
	servers, err := newCluster(url)
	if err != nil {
		return nil, err
	}
	return sqlstore.Open(ctx, servers.database())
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
