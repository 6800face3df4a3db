package wire

import (
	"context"
	"database/sql/driver"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/internal/storetest"
)

type wrapper struct{ inner driver.Conn }

// connect returns a connection of each driver.
func connect(t *testing.T) map[string]driver.Conn {
	url, conns := storetest.Postgres(t), map[string]driver.Conn{}
	for name, d := range map[string]driver.Driver{"pq": &pq.Driver{}, "pgx": stdlib.GetDefaultDriver()} {
		conn, err := d.Open(url)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, conn.Close()) })
		conns[name] = conn
	}
	return conns
}

func exec(conn driver.Conn, sql string) error {
	_, err := conn.(driver.ExecerContext).ExecContext(context.Background(), sql, nil)
	return err
}

// This is the test that fails when a release of a driver changes a private field.
func TestBothDriversAreKnownBareOrWrapped(t *testing.T) {
	for name, conn := range connect(t) {
		for _, outer := range []any{conn, wrapper{conn}, &wrapper{conn}} {
			c := Of(outer)
			require.NotNil(t, c, name)
			assert.NotZero(t, c.ProcessID(), name)
			assert.NotNil(t, c.Socket(), name)
		}
	}
	assert.Nil(t, Of(wrapper{}))
}

func TestNoticesAreReportedUntilDetached(t *testing.T) {
	const warn = "DO $$BEGIN RAISE WARNING 'w'; END$$"
	for name, conn := range connect(t) {
		var routines []string
		detach := Of(conn).Attach(func(routine string) { routines = append(routines, routine) })
		require.NoError(t, exec(conn, warn))
		require.True(t, detach())
		require.NoError(t, exec(conn, warn))
		assert.Equal(t, []string{"exec_stmt_raise"}, routines, name)
	}
}

func TestAServerErrorReadsTheSameFromBothDrivers(t *testing.T) {
	for name, conn := range connect(t) {
		e, ok := ServerError(exec(conn, "DO $$BEGIN RAISE 'no'; END$$"))
		require.True(t, ok, name)
		assert.Equal(t, pgdialect.ServerError{State: "P0001", Severity: "ERROR", Routine: "exec_stmt_raise", Message: "no", Where: e.Where}, e, name)
	}
	_, ok := ServerError(driver.ErrBadConn)
	assert.False(t, ok)
}

func TestPgxChangesItsModeUntilRestored(t *testing.T) {
	conn := connect(t)["pgx"]
	c := Of(conn)
	mode := func() pgx.QueryExecMode { return conn.(*stdlib.Conn).Conn().Config().DefaultQueryExecMode }
	during := func(change func() func()) pgx.QueryExecMode {
		defer change()()
		return mode()
	}
	assert.Equal(t, pgx.QueryExecModeSimpleProtocol, during(c.UseSimpleProtocol))
	assert.Equal(t, pgx.QueryExecModeCacheDescribe, during(c.UseUnnamedStatements))
	c.(pgxConn).config.(*pgx.ConnConfig).DescriptionCacheCapacity = 0
	assert.Equal(t, pgx.QueryExecModeDescribeExec, during(c.UseUnnamedStatements))
	assert.Equal(t, pgx.QueryExecModeCacheStatement, mode())
}
