package mysql_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type contextConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
}

// tracedConn wraps a connection as a tracer does.
type tracedConn struct {
	contextConn
	note func(ctx context.Context, sql string)
}

func (c tracedConn) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	c.note(ctx, sql)
	return c.contextConn.PrepareContext(ctx, sql)
}

func (c tracedConn) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Result, error) {
	c.note(ctx, sql)
	return c.contextConn.ExecContext(ctx, sql, args)
}

func (c tracedConn) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	c.note(ctx, sql)
	return c.contextConn.QueryContext(ctx, sql, args)
}

// sealedConn has its connection where the adapter does not find it.
type sealedConn struct{ sealed }

type sealed struct{ contextConn }

type wrappingConnector struct {
	driver.Connector
	wrap func(contextConn) driver.Conn
}

func (w wrappingConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := w.Connector.Connect(ctx)
	if usable, ok := conn.(contextConn); ok {
		conn = w.wrap(usable)
	}
	return conn, err
}

func openWrapped(t *testing.T, config *gomysql.Config, wrap func(contextConn) driver.Conn) *sql.DB {
	t.Helper()
	config.Logger = &gomysql.NopLogger{}
	connector, err := gomysql.NewConnector(config)
	require.NoError(t, err)
	db := sql.OpenDB(wrappingConnector{connector, wrap})
	t.Cleanup(func() { _ = db.Close() }) // its connections may have been cut
	return db
}

// onPools runs a test on a store that shares a pool of one connection, which has contrary settings.
func onPools(t *testing.T, routines string, test func(till)) {
	t.Helper()
	t.Parallel()
	for _, kind := range []string{"a known driver", "an unknown driver"} {
		t.Run(kind, func(t *testing.T) {
			url := storetest.MySQL(t)
			storetest.ExecMySQL(t, url, tillSchema+routines)
			config, wrap := storetest.ContraryMySQL(t, url), func(c contextConn) driver.Conn { return c }
			if kind == "an unknown driver" {
				config.RejectReadOnly, wrap = false, func(c contextConn) driver.Conn { return sealedConn{sealed{c}} }
			}
			test(openTill(t, url, openWrapped(t, config, wrap)))
		})
	}
}

// everything returns a session's number and variables, how many statements it has prepared, and what the driver makes of a time.
func (d till) everything(db contracts.DBTX) map[string]string {
	d.Helper()
	found := map[string]string{}
	for _, show := range []string{"SHOW SESSION VARIABLES", "SHOW SESSION STATUS LIKE 'Com_stmt_%'"} {
		var limit uint64
		require.NoError(d, db.QueryRowContext(d.Context(), "SELECT @@sql_select_limit").Scan(&limit))
		_, err := db.ExecContext(d.Context(), "SET sql_select_limit = 9999")
		require.NoError(d, err)
		rows, err := db.QueryContext(d.Context(), show)
		require.NoError(d, err)
		for rows.Next() {
			var name, value sql.NullString
			require.NoError(d, rows.Scan(&name, &value))
			found[name.String] = value.String
		}
		require.NoError(d, rows.Err())
		require.NoError(d, rows.Close()) //nolint:sqlclosecheck // the next statement needs the connection
		_, err = db.ExecContext(d.Context(), "SET sql_select_limit = "+strconv.FormatUint(limit, 10))
		require.NoError(d, err)
		found["sql_select_limit"] = strconv.FormatUint(limit, 10)
	}
	assert.Equal(d, found["Com_stmt_prepare"], found["Com_stmt_close"], "every prepared statement is closed")
	for name := range found {
		if strings.HasPrefix(name, "Com_") || strings.Contains(name, "gtid") || strings.HasSuffix(name, "_count") ||
			slices.Contains([]string{"timestamp", "statement_id", "last_insert_id", "identity", "in_transaction", "rand_seed1", "rand_seed2"}, name) {
			delete(found, name)
		}
	}
	var id, ours string
	var moment time.Time
	require.NoError(d, db.QueryRowContext(d.Context(), "SELECT CONNECTION_ID(), CONCAT_WS('', @repokit_0, @repokit_raw0, @repokit_turn), CAST('2030-01-01' AS DATETIME)").Scan(&id, &ours, &moment))
	found["connection"], found["the adapter's variables"], found["a time"] = id, ours, moment.String()
	return found
}

func TestAPoolGetsItsConnectionBackAsItWas(t *testing.T) {
	onPools(t, "CREATE FUNCTION shift() RETURNS int DETERMINISTIC RETURN 1", func(d till) {
		ctx := d.Context()
		_, err := d.pool.ExecContext(ctx, "SET time_zone = '+01:00', @own = 1, lock_wait_timeout = 99")
		require.NoError(d, err)
		before := d.everything(d.pool)
		stored := &payment{Note: "é😀", At: noon}
		require.NoError(d, d.payments.Add(ctx, stored))
		read, err := d.payments.Get(ctx, stored.ID)
		require.NoError(d, err)
		assert.Equal(d, stored, read)
		assert.ErrorIs(d, d.payments.Add(ctx, &payment{Wallet: new(int64(9)), At: noon}), contracts.ErrConstraint)
		for _, outcome := range []error{nil, errUndo} {
			assert.Equal(d, outcome, d.store.TransactWith(ctx, contracts.TxOptions{Isolation: sql.LevelSerializable, LockTimeout: time.Minute}, func(ctx context.Context) error {
				require.NoError(d, d.store.Lock(ctx, "till"))
				require.NoError(d, d.exec(ctx, credit1, "SELECT shift()"))
				require.NoError(d, d.pay(ctx))
				return outcome
			}))
		}
		require.NoError(d, d.store.Close())
		assert.Equal(d, before, d.everything(d.pool))
		assert.Zero(d, queryOne[int](d, d.pool, "SELECT RELEASE_ALL_LOCKS()"))
		assert.Equal(d, 2, queryOne[int](d, d.other, "SELECT count(*) FROM payment WHERE UNIX_TIMESTAMP(at) = ?", noon.Unix()))
	})
}

func TestWhatAPoolsLastUserLeftUncommittedIsNotStored(t *testing.T) {
	onPools(t, "", func(d till) {
		_, err := d.pool.ExecContext(d.Context(), "INSERT INTO payment (id) VALUES (7)")
		require.NoError(d, err)
		require.NoError(d, d.pay(d.Context()))
		assert.Equal(d, 1, d.takePayments())
	})
}

func TestACancelStopsAWriteOnAPoolOfOne(t *testing.T) {
	onPools(t, "", func(d till) {
		release, done := holdOpen(d, d.url, insert1), make(chan error, 1)
		ctx, cancel := context.WithCancel(d.Context())
		go func() { done <- d.payments.Add(ctx, &payment{ID: 1, At: noon}) }()
		d.awaitStatement("INSERT%")
		cancel()
		err := <-done
		assert.ErrorIs(d, err, context.Canceled)
		assert.NotErrorIs(d, err, contracts.ErrOutcomeUnknown)
		release()
		require.NoError(d, d.payments.Add(d.Context(), &payment{ID: 1, At: noon}))
	})
}

func TestAConnectionThatDiedInThePoolFailsNoWrite(t *testing.T) {
	onPools(t, "", func(d till) {
		for _, write := range []func(context.Context) error{d.pay, func(ctx context.Context) error { return d.exec(ctx, insert1) }} {
			storetest.ExecMySQL(d, d.url, "KILL "+queryOne[string](d, d.pool, "SELECT CONNECTION_ID()"))
			require.NoError(d, write(d.Context()))
			assert.Equal(d, 1, d.takePayments())
		}
	})
}

func TestATracerSeesACallsFewStatementsWithItsContext(t *testing.T) {
	t.Parallel()
	type span struct{}
	var mu sync.Mutex
	var seen []string
	url := storetest.MySQL(t)
	storetest.ExecMySQL(t, url, tillSchema)
	d := openTill(t, url, openWrapped(t, storetest.MySQLConfig(t, url), func(c contextConn) driver.Conn {
		return tracedConn{c, func(ctx context.Context, sql string) {
			mu.Lock()
			defer mu.Unlock()
			verb, _, _ := strings.Cut(sql, " ")
			if ctx.Value(span{}) == nil {
				verb += " without the span"
			}
			seen = append(seen, verb)
		}}
	}))
	ctx := context.WithValue(t.Context(), span{}, true)
	trace := func(work func() error) string {
		seen = nil
		require.NoError(t, work())
		return strings.Join(seen, ", ")
	}
	require.NoError(t, d.pay(ctx))
	assert.Equal(t, "SET, SELECT, SET", trace(func() error {
		_, err := d.payments.Get(ctx, 1)
		return err
	}))
	assert.Equal(t, "SET, SELECT, SET", trace(func() error {
		_, err := repokit.Select[int](ctx, d.store, "SELECT count(*) FROM payment")
		return err
	}))
	assert.Equal(t, "SET, DELETE, SET", trace(func() error { return d.payments.DeleteByKey(ctx, 1) }))
	assert.NotContains(t, trace(func() error {
		return d.store.Transact(ctx, func(ctx context.Context) error { return d.exec(ctx, credit1) })
	}), "without")
	tx := d.begin(sql.TxOptions{})
	assert.NotContains(t, trace(func() error { return d.store.Join(ctx, tx, d.pay) }), "without")
}

func TestFromDBRefusesNil(t *testing.T) {
	_, err := repokit.New(t.Context(), mysql.FromDB(nil))
	assert.ErrorIs(t, err, contracts.ErrInvalid)
}
