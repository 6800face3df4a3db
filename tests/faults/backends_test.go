//go:build unix

package faults

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// backend is a server of any database, which one test owns.
type backend interface {
	host
	URL() string
	Await(condition string)
	Stop()
	Kill()
	// Abort is another way to crash.
	Abort()
	Resume()
}

// mysqlBackend has a database of its own, since the server's refuses some statements.
type mysqlBackend struct{ *cluster.MySQL }

func (s mysqlBackend) URL() string { return strings.Replace(s.MySQL.URL(), "/mysql?", "/bank?", 1) }
func (s mysqlBackend) Abort()      { s.Kill() }
func (s mysqlBackend) Resume()     { s.MySQL.Resume() }

// mysqlServers start each kind of server that the adapter for MySQL is tried on. The tag soak adds to them.
var mysqlServers = map[string]func(t testing.TB, flags ...string) *cluster.MySQL{"mariadb": cluster.StartMariaDB}

// withoutSync are flags under which a commit outlasts the server's process, though not the machine.
var withoutSync = []string{"--innodb-flush-log-at-trx-commit=2", "--sync-binlog=0"}

// eachMySQL runs a subtest on a new server of each of those kinds.
func eachMySQL(t *testing.T, flags []string, test func(*testing.T, backend)) {
	for name, start := range mysqlServers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t, append([]string{"--max-connections=500"}, flags...)...)
			server.Exec("CREATE DATABASE bank")
			test(t, mysqlBackend{server})
		})
	}
}

// eachBackend runs a subtest on a new server of each kind, which does not sync.
func eachBackend(t *testing.T, test func(*testing.T, backend)) {
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		test(t, cluster.Start(t, "fsync=off"))
	})
	eachMySQL(t, withoutSync, test)
}

func isMySQL(url string) bool { return strings.HasPrefix(url, "mysql:") }

// emptyOn returns the URL of a new place for tables on a server.
func emptyOn(t *testing.T, server backend) string {
	if isMySQL(server.URL()) {
		return storetest.MySQLOn(t, server.URL())
	}
	schema := "wire_" + strings.ToLower(rand.Text())
	storetest.Exec(t, server.URL(), "CREATE SCHEMA "+schema)
	return server.URL() + "&search_path=" + schema
}

// someoneWaits returns the condition that a session waits for a lock.
func someoneWaits(server backend) string {
	if isMySQL(server.URL()) { // InnoDB's own list of waits is not refreshed while it is polled
		return "EXISTS (SELECT 1 FROM information_schema.PROCESSLIST WHERE COMMAND IN ('Query', 'Execute') AND " +
			"ID <> CONNECTION_ID() AND LOWER(STATE) IN ('user lock', 'statistics', 'update', 'updating', 'sending data', 'executing'))"
	}
	return "EXISTS (SELECT FROM pg_locks WHERE NOT granted)"
}
