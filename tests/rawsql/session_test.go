package rawsql

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

const sessionState = `SELECT concat_ws(' ', current_user, session_user, current_setting('work_mem'), current_setting('search_path'),
	current_setting('lock_timeout'), current_setting('DateStyle'), current_setting('default_transaction_read_only'),
	nullif(current_setting('app.tenant', true), ''), nullif(current_setting('app.hidden', true), ''), to_regclass('pg_temp.scratch'),
	(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()), (SELECT count(*) FROM pg_listening_channels()),
	(SELECT count(*) FROM pg_prepared_statements WHERE from_sql), (SELECT count(*) FROM pg_cursors WHERE is_holdable))`

// state asks as the session's next user, who may be the application on its own pool.
func (d database) state() (state string) {
	if d.pool == nil {
		return d.text(sessionState)
	}
	require.NoError(d.t, d.pool.QueryRowContext(d.t.Context(), sessionState).Scan(&state))
	return state
}

var errUndo = errors.New("undo")

// frames are the places where a callback can run.
var frames = map[string]func(database, func(context.Context) error) error{
	"alone":     func(d database, fn func(context.Context) error) error { return fn(d.t.Context()) },
	"committed": func(d database, fn func(context.Context) error) error { return d.Transact(d.t.Context(), fn) },
	"rolled back": func(d database, fn func(context.Context) error) (err error) {
		require.ErrorIs(d.t, d.Transact(d.t.Context(), func(ctx context.Context) error {
			err = fn(ctx)
			return errUndo
		}), errUndo)
		return err
	},
}

func TestSessionStateEndsWithTheCallbackOrItsTransaction(t *testing.T) {
	onPostgres(t, func(t *testing.T, d database) {
		storetest.Exec(t, d.url, `
			CREATE FUNCTION run(statement text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE reverse(statement); END';
			CREATE FUNCTION put_setting(key text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.' || key, 'x', false) $$;
			CREATE FUNCTION log_in() RETURNS text LANGUAGE sql AS $$ SELECT put_setting('hidden') $$;
			CREATE FUNCTION mark() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN SET app.hidden = 'x'; RETURN NULL; END $$;
			CREATE CONSTRAINT TRIGGER mark AFTER INSERT ON wallet INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION mark()`)
		statements := []string{
			"SET app.tenant = 'north'",
			"SELECT set_config('app.tenant', 'north', false)",
			"SELECT 1; SET work_mem = '77MB'",
			"SET lock_timeout = 77",
			"SELECT set_config('DateStyle', 'German', false)",
			"SELECT log_in()",
			"INSERT INTO wallet SELECT count(*) FROM wallet",
			"DECLARE kept CURSOR WITH HOLD FOR SELECT 1",
		}
		for _, hidden := range []string{
			"SET work_mem = 77777", "SET search_path = north",
			"SET default_transaction_read_only = on", "SET ROLE pg_monitor", "SET SESSION AUTHORIZATION pg_monitor",
			"PREPARE kept AS SELECT 1", "CREATE TEMP TABLE scratch ()", "LISTEN news", "SELECT pg_advisory_lock(pg_backend_pid())",
		} {
			statements = append(statements, "SELECT run('"+d.text("SELECT reverse('"+hidden+"')")+"')")
		}
		before := d.state()
		for _, statement := range statements {
			for name, frame := range frames {
				require.NoError(t, frame(d, func(ctx context.Context) error { return d.exec(ctx, statement) }), "%s, %s", statement, name)
				require.Equal(t, before, d.state(), "%s, %s", statement, name)
			}
		}
		for _, statements := range [][]string{
			{"SELECT pg_advisory_lock(pg_backend_pid()), pay(1), pay(1)"},
			{"SET work_mem = 77777", "INSERT INTO payment VALUES (1, -1)"},
			{"BEGIN", "SET work_mem = 77777", "COMMIT", "BEGIN", "SELECT 1 / 0"},
			{"BEGIN; SET work_mem = 77777; COMMIT; SELECT 1 / 0"},
		} {
			require.Error(t, d.exec(t.Context(), statements...))
			require.Equal(t, before, d.state(), statements)
		}
	})
}

func TestSessionStateLastsAsLongAsTheCallback(t *testing.T) {
	onPostgres(t, func(t *testing.T, d database) {
		d.must("SET app.tenant = 1", "CREATE TEMP TABLE scratch AS SELECT 2 AS id", "PREPARE third AS SELECT pay(3)",
			"SELECT pay(current_setting('app.tenant')::int)", "SELECT pay(id) FROM scratch", "EXECUTE third")
		assert.EqualValues(t, 3, d.takePayments())
	})
}

func TestWhatEndsWithATransactionCostsNoConnection(t *testing.T) {
	onPostgres(t, func(t *testing.T, d database) {
		const process = "SELECT pg_backend_pid()"
		before := d.text(process)
		for _, statement := range []string{
			"SET LOCAL app.tenant = 'north'",
			"SELECT set_config('app.tenant', concat('north', ')'), true)",
			"SET LOCAL ROLE pg_monitor; SET LOCAL search_path = north",
			"SET LOCAL lock_timeout = 77",
			"DO $$ BEGIN PERFORM set_config('app.' || 'tenant', 'north', true); END $$",
			"SET CONSTRAINTS ALL IMMEDIATE",
			"SELECT pg_advisory_xact_lock(pg_backend_pid())",
			"SELECT pg_advisory_lock(pg_backend_pid()), pg_advisory_unlock(pg_backend_pid())",
			"LOCK payment; SAVEPOINT s; NOTIFY news",
		} {
			for _, name := range []string{"committed", "rolled back"} {
				require.NoError(t, frames[name](d, func(ctx context.Context) error { return d.exec(ctx, statement) }), statement)
				require.Equal(t, before, d.text(process), "%s, %s", statement, name)
			}
		}
		require.NoError(t, d.Transact(t.Context(), func(ctx context.Context) error {
			return d.SQL(ctx, func(db contracts.DBTX) error {
				_, err := db.ExecContext(ctx, "SELECT set_config($1, $2, $3)", "app.tenant", "north", true)
				return err
			})
		}))
		d.must("BEGIN", "SET LOCAL work_mem = 77777", "COMMIT")
		assert.Equal(t, before, d.text(process))
	})
}

func TestWhatAnApplicationHasSetOnItsPoolStays(t *testing.T) {
	for _, driver := range []string{"postgres", "pgx"} {
		t.Run(driver, func(t *testing.T) {
			d := route{driver: driver}.open(t, storetest.Postgres(t))
			_, err := d.pool.ExecContext(t.Context(), "SET app.tenant = 'north'; SET app.hidden = 'x'; SET work_mem = 77777; SET lock_timeout = 77777; LISTEN news")
			require.NoError(t, err)
			before := d.state()
			for name, frame := range frames {
				require.NoError(t, frame(d, func(ctx context.Context) error { return d.exec(ctx, "SELECT 1", "SET LOCAL app.tenant = 'south'") }))
				assert.Equal(t, before, d.state(), name)
			}
		})
	}
}

func TestTheSettingsOfAURLOutlastACallbacks(t *testing.T) {
	d := route{}.open(t, storetest.Postgres(t)+"&role=pg_monitor&work_mem=55555&app.tenant=north")
	before := d.state()
	d.must("SET SESSION AUTHORIZATION pg_signal_backend", "SET work_mem = 77777", "SET app.tenant = 'south'", "SET search_path = ''")
	assert.Equal(t, before, d.state())
	assert.Contains(t, before, "pg_monitor")
}

func TestAPreparedStatementFollowsItsTransactionsSearchPath(t *testing.T) {
	onPostgres(t, func(t *testing.T, d database) {
		if d.pool != nil && !d.pooled {
			d.pool.SetMaxIdleConns(0) // pgx has a cache of its own
		}
		storetest.Exec(t, d.url, "CREATE TABLE pg_am AS SELECT 1 AS amname")
		own := d.text("SELECT current_schema()")
		for _, path := range []string{own + ", pg_catalog", "pg_catalog"} {
			require.NoError(t, d.Transact(t.Context(), func(ctx context.Context) error {
				require.NoError(t, d.exec(ctx, "SET LOCAL search_path = "+path))
				return d.send(ctx, prepared(func(ctx context.Context, s *sql.Stmt) error { return readAll(s.QueryContext(ctx)) }), "SELECT amname FROM pg_am")
			}), path)
		}
	})
}

func TestSQLiteConnectionStateEndsWithTheCallback(t *testing.T) {
	const state = `SELECT concat_ws(' ', (SELECT * FROM pragma_recursive_triggers), (SELECT * FROM pragma_busy_timeout),
		(SELECT count(*) FROM pragma_database_list WHERE name = 'other'), (SELECT count(*) FROM temp.sqlite_master))`
	onSQLite(t, func(t *testing.T, d database) {
		for name, frame := range frames {
			ask := func() (answer string) {
				require.NoError(t, frame(d, func(ctx context.Context) error {
					return d.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, state).Scan(&answer) })
				}))
				return answer
			}
			before := ask()
			for _, statement := range []string{
				"PRAGMA recursive_triggers = 1", "EXPLAIN PRAGMA recursive_triggers = 1", "SELECT 1; SELECT 2",
				"SELECT 1; ATTACH ':memory:' AS other", "CREATE TEMP TABLE scratch (n)",
			} {
				require.NoError(t, frame(d, func(ctx context.Context) error { return d.exec(ctx, statement) }), statement)
				assert.Equal(t, before, ask(), "%s, %s", statement, name)
			}
		}
	})
}

func TestWhatNeedsATransactionFailsOutsideOne(t *testing.T) {
	onPostgres(t, func(t *testing.T, d database) {
		for _, statement := range []string{"LOCK TABLE wallet", "SAVEPOINT mine"} {
			for name, send := range senders {
				ctx, cancel := context.WithCancel(t.Context())
				err := d.send(ctx, send, statement)
				cancel()
				require.ErrorContains(t, err, "transaction", "%s by %s", statement, name)
			}
			d.must("BEGIN", statement, "COMMIT")
		}
	})
}
