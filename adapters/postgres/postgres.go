// Package postgres registers the adapter for postgres:// and postgresql:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/postgres"
//
// A URL takes lib/pq's options, server settings such as search_path, and
// pool_max_conns. It may name several hosts, or a pooler such as PgBouncer.
package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/capabilities"
)

func init() {
	adapters.Register("postgres", open)
	adapters.Register("postgresql", open)
}

func open(ctx context.Context, url string) (adapters.Adapter, error) {
	config, size, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	servers := newCluster(config)
	servers.discreet = passwordOption.MatchString(url)
	return sqlstore.Open(ctx, database(sqlconn.PoolOptions{Open: servers.connect, Size: size}))
}

// FromDB returns an adapter over an application's own pool, to pass to
// repokit.New. It holds a connection only during a call or a transaction, and
// leaves no setting on it. Closing the store leaves db open.
//
// Every call then runs in a transaction and unprepared, which costs round trips
// that a store opened by URL saves.
func FromDB(db *sql.DB) adapters.Adapter {
	return sqlstore.New(database(sqlconn.PoolOptions{Open: adopted{db}.connect}))
}

func database(opts sqlconn.PoolOptions) sqlstore.Database {
	pool := sqlconn.NewPool(opts)
	return sqlstore.Database{
		Dialect: &dialect, Readers: pool, Writers: pool,
		Probe: probe, Describe: describe, BeforeDDL: beforeDDL, Reserve: reserve, Queue: queue,
	}
}

func probe(c *sqlconn.Conn) (capabilities.Report, error) {
	const sql = `SELECT split_part(current_setting('server_version'), ' ', 1),
		current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off',
		current_setting('transaction_read_only') = 'on'`
	report := capabilities.Report{Adapter: "postgres", Locking: capabilities.RowLocking}
	err := c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		report.Version, report.Durable, report.ReadOnly = sqlconn.Text(row[0]), sqlconn.Bool(row[1]), sqlconn.Bool(row[2])
		return nil
	})
	return report, err
}
