//go:build unix

package faults

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// tracer wraps a driver's connections, as tracing libraries do.
type tracer struct{ driver.Connector }

type contextConn interface {
	driver.Conn
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
}

type tracedConn struct{ contextConn }

func (t tracer) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := t.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return tracedConn{conn.(contextConn)}, nil
}

func TestAWrappedDriverGivesTheSameErrors(t *testing.T) {
	t.Parallel()
	url, long := storetest.Postgres(t), strings.Repeat("x", 32<<10)
	connector, err := pq.NewConnector(url)
	require.NoError(t, err)
	b := bankOn(t, opening(sql.OpenDB(tracer{connector})), url)
	storetest.Exec(t, url, "CREATE UNIQUE INDEX ON transfer (name)")
	require.NoError(t, b.transfers.Add(t.Context(), &Transfer{Name: long}))
	b.assertRefusedAlone(t, long, contracts.ErrDuplicate)
}

func TestAnApplicationKeepsItsNoticesAndItsWayToQuery(t *testing.T) {
	t.Parallel()
	const notify = "DO $$BEGIN RAISE WARNING 'hear this'; END$$"
	url, heard := storetest.Postgres(t), 0
	connector, err := pq.NewConnector(url)
	require.NoError(t, err)
	config, err := pgx.ParseConfig(url)
	require.NoError(t, err)
	config.OnNotice = func(*pgconn.PgConn, *pgconn.Notice) { heard++ }
	for _, db := range []*sql.DB{sql.OpenDB(pq.ConnectorWithNoticeHandler(connector, func(*pq.Error) { heard++ })), stdlib.OpenDB(*config)} {
		db.SetMaxOpenConns(1)
		b := bankOn(t, opening(db), url)
		heard = 0
		require.NoError(t, b.exec(notify)(t.Context()))
		require.NoError(t, reads["count"](b)(t.Context()))
		_, err := db.ExecContext(t.Context(), notify)
		require.NoError(t, err)
		assert.Equal(t, 2, heard)
	}

	// The first use of a connection is one for which the store changes pgx's mode.
	fresh := stdlib.OpenDB(*config)
	fresh.SetMaxOpenConns(1)
	_, err = opening(fresh)(t, url)
	require.NoError(t, err)
	var prepared int
	require.NoError(t, fresh.QueryRowContext(t.Context(), "SELECT count(*) FROM pg_prepared_statements").Scan(&prepared))
	assert.Equal(t, 1, prepared, "only this query is prepared")
}

// Closing a connection of such a sql.DB only hands it back to the pgxpool.
func TestAConnectionThatIsGivenUpDoesNotLiveOnInAPgxpool(t *testing.T) {
	t.Parallel()
	url := storetest.Postgres(t)
	pool, err := pgxpool.New(t.Context(), url+"&pool_max_conns=1")
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	b := bankOn(t, opening(stdlib.OpenDBFromPool(pool)), url)
	require.NoError(t, b.exec("CREATE TEMPORARY TABLE account (id text)")(t.Context()))
	assert.NoError(t, b.accounts.Add(t.Context(), &Account{ID: "gus"}))
	openBank(t, url).assertSees(t, "gus")
	var left bool
	require.NoError(t, pool.QueryRow(t.Context(), "SELECT to_regclass('pg_temp.account') IS NOT NULL").Scan(&left))
	assert.False(t, left)
}
