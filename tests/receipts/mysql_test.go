package receipts_test

import (
	"context"
	neturl "net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// mysqlUser returns the URL of a new user, who may use the entries and has some rights to the receipts.
func mysqlUser(t *testing.T, url, rights string) string {
	address, name := parse(t, url), uniqueName()[:32]
	storetest.ExecMySQL(t, url, "CREATE USER "+name+"; GRANT SELECT, INSERT, UPDATE, DELETE ON entry TO "+name+"; GRANT "+rights+" ON repokit_receipt TO "+name)
	t.Cleanup(func() { storetest.ExecMySQL(t, url, "DROP USER "+name) })
	address.User = neturl.User(name)
	return address.String()
}

func TestAMySQLUserNeedsOnlyToReadAndInsertReceipts(t *testing.T) {
	ctx, url := t.Context(), storetest.MySQL(t)
	open(t, url)
	require.ErrorContains(t, open(t, mysqlUser(t, url, "SELECT")).add(ctx, "k"), "repokit_receipt")

	relay, proxied := proxy.Before(t, mysqlUser(t, url, "SELECT, INSERT"))
	narrow := open(t, proxied+"&pool_max_conns=1")
	require.NoError(t, narrow.add(ctx, "k"))
	require.ErrorIs(t, narrow.add(ctx, "k"), contracts.ErrRepeated)
	require.NoError(t, narrow.store.Transact(ctx, func(ctx context.Context) error {
		assert.ErrorIs(t, narrow.add(ctx, "k"), contracts.ErrRepeated)
		return nil
	}))
	loseCommit(t, relay, proxy.Server, proxy.Close, func(key string) error { return narrow.add(ctx, key) })
	require.NoError(t, narrow.add(ctx, "in doubt"))
	_, err := narrow.store.ForgetReceipts(ctx, time.Now())
	require.ErrorContains(t, err, "repokit_receipt")

	count, err := open(t, mysqlUser(t, url, "SELECT, DELETE")).store.ForgetReceipts(ctx, time.Now())
	require.NoError(t, err)
	assert.Equal(t, 4, count)
}

func TestAMySQLDatabaseInLatin1TakesAnyKeyAndTellsAllApart(t *testing.T) {
	url := storetest.MySQL(t)
	storetest.ExecMySQL(t, url, "ALTER DATABASE CHARACTER SET latin1")
	l := open(t, url)
	for _, want := range []error{nil, contracts.ErrRepeated} {
		for _, key := range []string{"☃\x00\xff", "a", "A", "a "} {
			_, err := l.store.Save(t.Context(), keyed(key))
			require.ErrorIs(t, err, want)
		}
	}
}
