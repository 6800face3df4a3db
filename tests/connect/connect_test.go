//go:build unix

package connect

import (
	"context"
	"errors"
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

var errOther = errors.New("another adapter")

func init() {
	for _, scheme := range []string{"sqlite3", "file", "postgresql+other"} {
		adapters.Register(scheme, func(context.Context, string) (adapters.Adapter, error) { return nil, errOther })
	}
}

func TestAnAdapterFromElsewhereKeepsItsScheme(t *testing.T) {
	t.Chdir(t.TempDir())
	for url, want := range map[string]error{
		"sqlite3://a.db": errOther, "FILE:///a": errOther, "postgresql+other://": errOther, "file:a": contracts.ErrInvalid,
	} {
		_, err := repokit.Open(t.Context(), url)
		assert.ErrorIs(t, err, want, url)
	}
}

// ask returns the answer to a query on a store of its own.
func ask(t *testing.T, url, query string) (answer string) {
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err, url)
	defer func() { require.NoError(t, store.Close()) }()
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error { return db.QueryRowContext(t.Context(), query).Scan(&answer) }))
	return answer
}

func TestKeywordsReachAServerByPasswordAndBySocket(t *testing.T) {
	sockets, err := os.MkdirTemp("", "repokit") // t.TempDir is too long for a socket, and closed to the server's user
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(sockets)) })
	require.NoError(t, os.Chmod(sockets, 0o1777))
	server := cluster.Start(t, "fsync=off", "unix_socket_directories="+sockets)
	storetest.Exec(t, server.URL(), `CREATE ROLE app LOGIN PASSWORD 'a b''c\d@://?#%'`)
	_, port, err := net.SplitHostPort(server.Address())
	require.NoError(t, err)

	common := " port = " + port + " dbname=postgres "
	const who = "SELECT current_user || ' ' || current_setting('application_name') || ' ' || (inet_client_addr() IS NULL)"
	assert.Equal(t, "app my app false", ask(t,
		"host="+sockets+"/none,127.0.0.1"+common+`user=app password='a b\'c\\d@://?#%' sslmode=disable fallback_application_name=my\ app`, who))

	rules := ask(t, server.URL(), "SHOW hba_file")
	require.NoError(t, os.WriteFile(rules, []byte("local all postgres trust\nhost all postgres 127.0.0.1/32 trust\n"), 0o600))
	server.Stop()
	server.Resume()
	assert.Equal(t, "postgres  true", ask(t, "host="+sockets+common+"user=postgres tcp_user_timeout=1000 keepalives=1", who))
}
