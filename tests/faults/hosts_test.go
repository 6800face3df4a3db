//go:build unix

package faults

import (
	"database/sql"
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// host is a server, or a pooler or proxy before one.
type host interface{ Address() string }

// hostList names two servers in the way that the drivers, too, can read.
func hostList(t *testing.T, first, second host) string {
	_, firstPort, err := net.SplitHostPort(first.Address())
	require.NoError(t, err)
	_, secondPort, err := net.SplitHostPort(second.Address())
	require.NoError(t, err)
	return fmt.Sprintf("postgres:///postgres?user=postgres&sslmode=disable&host=127.0.0.1,127.0.0.1&port=%s,%s", firstPort, secondPort)
}

// assertSees reads an account in each way.
func (b bank) assertSees(t *testing.T, key string) {
	t.Helper()
	_, err := b.accounts.Get(t.Context(), key)
	assert.NoError(t, err)
	n, err := b.accounts.Count(t.Context(), query.Eq("id", key))
	assert.NoError(t, err)
	assert.Equal(t, 1, n)
	assert.NoError(t, b.store.SQL(t.Context(), func(db contracts.DBTX) error {
		return db.QueryRowContext(t.Context(), "SELECT 1 FROM account WHERE id = $1", key).Scan(&n)
	}))
}

func TestNoReadGoesToAStandbyOnceThePrimaryAnswers(t *testing.T) {
	t.Parallel()
	primary := cluster.Start(t, "fsync=off", "synchronous_commit=local") // a standby that lags does not connect again
	direct := openBank(t, primary.URL())
	direct.reset(t)
	standby := primary.Standby()
	standby.Lag()
	url := hostList(t, primary, standby)

	t.Run("after it was down at the start", func(t *testing.T) {
		primary.Stop()
		reader, writer, lent := openBank(t, url), openBank(t, url), map[string]bank{}
		for _, b := range []bank{reader, writer} {
			require.NoError(t, b.holdConnections(t.Context(), 3))
			b.assertSees(t, "ann")
		}
		var busy []*sql.Conn
		for _, driver := range []string{"postgres", "pgx"} {
			db, err := sql.Open(driver, url)
			require.NoError(t, err)
			db.SetMaxIdleConns(8)
			lent[driver] = bankOn(t, opening(db), url)
			lent[driver].assertSees(t, "ann")
			for range 3 { // the application holds its connections to the standby while the store writes
				conn, err := db.Conn(t.Context())
				require.NoError(t, err)
				busy = append(busy, conn)
			}
		}
		primary.Resume()

		require.NoError(t, writer.accounts.Add(t.Context(), &Account{ID: "gus"}))
		writer.assertSees(t, "gus")
		reader.assertSees(t, "gus")
		for driver, b := range lent {
			require.NoError(t, b.accounts.Add(t.Context(), &Account{ID: driver}))
		}
		for _, conn := range busy {
			require.NoError(t, conn.Close())
		}
		for driver, b := range lent {
			assert.NoError(t, b.exec("SELECT 1 / count(*) FROM account WHERE id = $1", driver)(t.Context()))
			b.assertSees(t, driver)
		}
	})

	t.Run("for a role that only reads", func(t *testing.T) {
		require.NoError(t, direct.accounts.Add(t.Context(), &Account{ID: "hal"}))
		openBank(t, hostList(t, standby, primary)+"&default_transaction_read_only=on").assertSees(t, "hal")
	})

	t.Run("unless the URL asks for one", func(t *testing.T) {
		require.NoError(t, direct.accounts.Add(t.Context(), &Account{ID: "ivy"}))
		for _, kind := range []string{"standby", "prefer-standby", "read-only"} {
			_, err := openBank(t, url+"&target_session_attrs="+kind).accounts.Get(t.Context(), "ivy")
			assert.ErrorIs(t, err, contracts.ErrNotFound, kind)
		}
	})

	t.Run("when it is made read-only", func(t *testing.T) {
		b := openBank(t, hostList(t, standby, primary))
		require.NoError(t, b.accounts.Add(t.Context(), &Account{ID: "joe"}))
		storetest.Exec(t, primary.URL(), "ALTER SYSTEM SET default_transaction_read_only = on")
		primary.Stop()
		primary.Resume()
		assert.ErrorIs(t, b.accounts.Add(t.Context(), &Account{ID: "kim"}), contracts.ErrUnavailable)
		b.assertSees(t, "joe")
	})
}
