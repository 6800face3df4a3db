package postgres

import (
	"database/sql"
	"database/sql/driver"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
)

// eachDriver runs a test on the adapter's own connections, and on those of an application's pool of lib/pq and of pgx.
func eachDriver(t *testing.T, test func(t *testing.T, pool *sqlconn.Pool, isPQ bool)) {
	t.Run("url", func(t *testing.T) {
		servers, err := newCluster(storetest.Postgres(t))
		require.NoError(t, err)
		pool := servers.database().Writers
		defer pool.Close()
		test(t, pool, true)
	})
	for _, name := range []string{"postgres", "pgx"} {
		t.Run(name, func(t *testing.T) {
			db, err := sql.Open(name, storetest.Postgres(t))
			require.NoError(t, err)
			defer func() { require.NoError(t, db.Close()) }()
			test(t, pgsession.Database(sqlconn.PoolOptions{}, (&borrower{db: db}).connect).Writers, name == "postgres")
		})
	}
}

func TestABatchStopsAtTheStepThatFails(t *testing.T) { eachDriver(t, sqltest.Batches) }

func TestABatchSharesRoundTripsAsFarAsTheDriverCan(t *testing.T) {
	eachDriver(t, func(t *testing.T, pool *sqlconn.Pool, isPQ bool) {
		// statement_timestamp is when the server received the message, so it is the same for statements that come together.
		command := sqlconn.Command("INSERT INTO arrival VALUES (statement_timestamp())")
		query := sqlconn.Select(command.SQL+" RETURNING 1", func([]driver.Value) error { return nil })
		bound := sqlconn.Command("INSERT INTO arrival SELECT statement_timestamp() WHERE $1")
		bound.Bind(true)
		sqltest.OnConn(t, pool, func(c *sqlconn.Conn) {
			require.NoError(t, c.Run("CREATE TABLE arrival (at timestamptz)"))
			messages := func(steps ...sqlconn.Step) (n int64) {
				require.NoError(t, c.Run("DELETE FROM arrival"))
				_, err := c.Batch(steps...)
				require.NoError(t, err)
				require.NoError(t, c.Query(c.Statement("SELECT count(DISTINCT at) FROM arrival"), func(row []driver.Value) error {
					n = sqlconn.Int(row[0])
					return nil
				}))
				return n
			}
			assert.EqualValues(t, 1, messages(command, command, command))
			assert.EqualValues(t, 3, messages(command, command, bound, command, command))
			assert.EqualValues(t, 2, messages(query, query))
			assert.Equal(t, map[bool]int64{true: 1, false: 3}[isPQ], messages(command, command, query, command))
		})
	})
}
