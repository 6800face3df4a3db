//go:build unix && soak

package rawsql

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func init() {
	for _, name := range []string{"by URL", "on lib-pq", "on pgx"} {
		routes[name+" behind PgBouncer"] = route{driver: routes[name].driver, pooler: behindPgBouncer}
	}
}

func behindPgBouncer(t *testing.T) (direct, pooled string) {
	server := cluster.Start(t, "fsync=off")
	return server.URL(), server.PgBouncer("transaction", 1).URL()
}

func TestAPoolersOtherClientsNeverSeeACallbacksState(t *testing.T) {
	url := cluster.Start(t, "fsync=off").PgBouncer("transaction", 2).URL()
	d, other := route{}.open(t, url), route{}.open(t, url)
	d.must(schema)
	before := other.text(sessionState)
	require.NoError(t, d.SQL(t.Context(), func(db contracts.DBTX) error {
		for _, step := range []struct {
			statement string
			fails     bool
		}{
			{"SET work_mem = '77MB'", false},
			{"SELECT pg_advisory_lock(7)", false},
			{"INSERT INTO payment VALUES (1, 9)", true},
			{"BEGIN; INSERT INTO payment VALUES (1, 9); COMMIT", true},
			{"ROLLBACK", false},
			{"BEGIN", false},
			{"INSERT INTO payment VALUES (1, 9)", false},
			{"COMMIT", true},
			{"BEGIN READ ONLY; COMMIT; INSERT INTO payment VALUES (1)", false},
			{"SELECT 1; COMMIT; SELECT 1 / 0", true},
			{"VACUUM payment", true},
		} {
			_, err := db.ExecContext(t.Context(), step.statement)
			require.Equal(t, step.fails, err != nil, "%s: %v", step.statement, err)
			for range 2 {
				assert.Equal(t, before, other.text(sessionState), step.statement)
			}
		}
		var memory string
		require.NoError(t, db.QueryRowContext(t.Context(), "SHOW work_mem").Scan(&memory))
		assert.Equal(t, "77MB", memory)
		return nil
	}))
	assert.EqualValues(t, 1, other.takePayments())
}

func TestACallbackWithoutStateLeavesThePoolersSessionToOthers(t *testing.T) {
	_, url := behindPgBouncer(t)
	d, other := route{}.open(t, url), route{}.open(t, url)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	require.NoError(t, d.SQL(ctx, func(db contracts.DBTX) error {
		_, err := db.ExecContext(ctx, "SELECT 1")
		require.NoError(t, err)
		return other.exec(ctx, "SELECT 1")
	}))
}
