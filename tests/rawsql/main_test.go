package rawsql

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// route is a way to a PostgreSQL server, which has a single session at its end.
type route struct {
	driver string // that of the application's pool, or "" for a URL
	// pooler, if not nil, starts a server of the test's own, and returns its URL and that of its pooler.
	pooler func(*testing.T) (direct, pooled string)
}

var routes = map[string]route{"by URL": {}, "on lib-pq": {driver: "postgres"}, "on pgx": {driver: "pgx"}}

// database is a store with the tables of schema.
type database struct {
	*repokit.Store
	t      *testing.T
	url    string  // leads to the server by no pooler
	pool   *sql.DB // the application's, if there is one
	pooled bool
	// paying is a statement that stores payment 1, and returns a row.
	paying string
}

const (
	insertReturning = "INSERT INTO payment (id) VALUES (1) RETURNING id"

	schema = `CREATE TABLE wallet (id integer PRIMARY KEY);
		CREATE TABLE payment (id integer PRIMARY KEY, wallet integer REFERENCES wallet DEFERRABLE INITIALLY DEFERRED)`
	routines = `CREATE FUNCTION pay(id integer) RETURNS integer LANGUAGE sql AS 'INSERT INTO payment VALUES (id) RETURNING id';
		CREATE PROCEDURE settle(id integer) LANGUAGE sql AS 'INSERT INTO payment VALUES (id)';
		CREATE PROCEDURE settle_twice(id integer) LANGUAGE plpgsql AS 'BEGIN PERFORM pay(id); COMMIT; PERFORM pay(2); END'`
)

func (r route) open(t *testing.T, address string) database {
	t.Helper()
	d := database{t: t, url: address, pooled: r.pooler != nil, paying: insertReturning}
	var err error
	if r.driver == "" {
		d.Store, err = repokit.Open(t.Context(), address+"&pool_max_conns=1")
	} else {
		if r.driver == "pgx" && d.pooled {
			address += "&default_query_exec_mode=exec" // pgx's named statements do not work behind PgBouncer
		}
		d.pool, err = sql.Open(r.driver, address)
		require.NoError(t, err)
		t.Cleanup(func() { _ = d.pool.Close() }) // its idle connections may have been cut
		d.pool.SetMaxOpenConns(1)
		d.Store, err = repokit.New(t.Context(), postgres.FromDB(d.pool))
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

func onPostgres(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	for name, r := range routes {
		t.Run(name, func(t *testing.T) {
			var direct, address string
			if r.pooler != nil {
				direct, address = r.pooler(t)
			} else {
				direct = storetest.Postgres(t)
				address = direct
			}
			storetest.Exec(t, direct, schema+";"+routines)
			d := r.open(t, address)
			d.url = direct
			test(t, d)
		})
	}
}

func onSQLite(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) {
		store, err := repokit.Open(t.Context(), storetest.SQLite(t)+"?sync=off")
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		d := database{Store: store, t: t, paying: insertReturning}
		d.must(schema)
		test(t, d)
	})
}

func onMySQL(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	for _, name := range []string{"mysql by URL", "mysql on a pool"} {
		t.Run(name, func(t *testing.T) {
			d := database{t: t, url: storetest.MySQL(t), paying: "SELECT pay(1)"}
			storetest.ExecMySQL(t, d.url, `CREATE TABLE payment (id integer PRIMARY KEY, wallet integer);
				CREATE FUNCTION pay(n integer) RETURNS integer DETERMINISTIC BEGIN INSERT INTO payment (id) VALUES (n); RETURN n; END`)
			var err error
			if name == "mysql by URL" {
				d.Store, err = repokit.Open(t.Context(), d.url+"&pool_max_conns=1")
			} else {
				d.pool = storetest.OpenMySQL(t, storetest.ContraryMySQL(t, d.url))
				d.pool.SetMaxOpenConns(1)
				d.Store, err = repokit.New(t.Context(), mysql.FromDB(d.pool))
			}
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, d.Close()) })
			test(t, d)
		})
	}
}

func onAll(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	onBoth(t, test)
	onMySQL(t, test)
}

// onBoth leaves out MySQL, which has no deferred constraints.
func onBoth(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	onSQLite(t, test)
	onPostgres(t, test)
}

func withHost(t *testing.T, address string, host func(old string) string) string {
	parsed, err := url.Parse(address)
	require.NoError(t, err)
	parsed.Host = host(parsed.Host)
	return parsed.String()
}

// exec runs statements in one callback, until one fails.
func (d database) exec(ctx context.Context, statements ...string) error {
	return d.SQL(ctx, func(db contracts.DBTX) error {
		for _, statement := range statements {
			if _, err := db.ExecContext(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	})
}

func (d database) must(statements ...string) {
	d.t.Helper()
	require.NoError(d.t, d.exec(d.t.Context(), statements...))
}

func (d database) text(query string) (value string) {
	d.t.Helper()
	require.NoError(d.t, d.SQL(d.t.Context(), func(db contracts.DBTX) error {
		return db.QueryRowContext(d.t.Context(), query).Scan(&value)
	}))
	return value
}

// takePayments returns how many payments are stored, and deletes them.
func (d database) takePayments() (n int64) {
	d.t.Helper()
	require.NoError(d.t, d.SQL(d.t.Context(), func(db contracts.DBTX) error {
		result, err := db.ExecContext(d.t.Context(), "DELETE FROM payment")
		if err == nil {
			n, err = result.RowsAffected()
		}
		return err
	}))
	return n
}

// sender is a way to send a statement that returns rows, and to learn its error.
type sender func(ctx context.Context, db contracts.DBTX, statement string) error

var senders = map[string]sender{
	"Exec": func(ctx context.Context, db contracts.DBTX, statement string) error {
		_, err := db.ExecContext(ctx, statement)
		return err
	},
	"QueryRow": func(ctx context.Context, db contracts.DBTX, statement string) error {
		return db.QueryRowContext(ctx, statement).Scan(new(any))
	},
	"Query": func(ctx context.Context, db contracts.DBTX, statement string) error {
		return readAll(db.QueryContext(ctx, statement))
	},
	"rows closed early": func(ctx context.Context, db contracts.DBTX, statement string) error {
		rows, err := db.QueryContext(ctx, statement)
		if err != nil {
			return err
		}
		defer func() { _ = rows.Close() }() // as most programs do
		rows.Next()
		return rows.Err()
	},
	"rows left unread": func(ctx context.Context, db contracts.DBTX, statement string) error {
		_, err := db.QueryContext(ctx, statement) //nolint:sqlclosecheck // which is the case
		return err
	},
	"prepared Exec": prepared(func(ctx context.Context, s *sql.Stmt) error {
		_, err := s.ExecContext(ctx)
		return err
	}),
	"prepared QueryRow": prepared(func(ctx context.Context, s *sql.Stmt) error { return s.QueryRowContext(ctx).Scan(new(any)) }),
	"prepared Query":    prepared(func(ctx context.Context, s *sql.Stmt) error { return readAll(s.QueryContext(ctx)) }),
}

func prepared(run func(context.Context, *sql.Stmt) error) sender {
	return func(ctx context.Context, db contracts.DBTX, statement string) error {
		s, err := db.PrepareContext(ctx, statement)
		if err != nil {
			return err
		}
		return errors.Join(run(ctx, s), s.Close())
	}
}

func readAll(rows *sql.Rows, err error) error {
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // Next has closed them
	for rows.Next() {
		if err := rows.Scan(new(any)); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (d database) send(ctx context.Context, send sender, statement string) error {
	return d.SQL(ctx, func(db contracts.DBTX) error { return send(ctx, db, statement) })
}

// requireTrue holds an error to what has become of the statement's one payment.
func requireTrue(t *testing.T, err error, stored int64, what ...any) {
	t.Helper()
	switch {
	case err == nil:
		require.EqualValues(t, 1, stored, "nil must mean stored: %v", what)
	case errors.Is(err, contracts.ErrOutcomeUnknown):
		require.LessOrEqual(t, stored, int64(1), "%v", what)
	default:
		require.Zero(t, stored, "%v must mean not stored: %v", err, what)
	}
}
