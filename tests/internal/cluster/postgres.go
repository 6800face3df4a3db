//go:build unix

// Package cluster starts database servers and poolers that one test owns, and
// so may crash. They listen on loopback, and are removed when the test ends.
package cluster

import (
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Server is a PostgreSQL server.
type Server struct {
	process
	bin      string
	settings []string
}

// Start starts a new server from the binaries in REPOKIT_POSTGRES_BIN. Each
// setting has the form name=value.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	bin := os.Getenv("REPOKIT_POSTGRES_BIN")
	if bin == "" {
		t.Skip("PostgreSQL faults are NOT tested: REPOKIT_POSTGRES_BIN is not set; `make test` sets it")
	}
	return StartFrom(t, bin, settings...)
}

// StartFrom is [Start] with the binaries in the given folder. The superuser
// needs no password; every other role does.
func StartFrom(t testing.TB, bin string, settings ...string) *Server {
	t.Helper()
	s := newServer(t, bin, settings)
	s.run(filepath.Join(bin, "initdb"), "-D", "data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
	const access = "host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
	require.NoError(t, os.WriteFile(filepath.Join(s.dir, "data", "pg_hba.conf"), []byte(access), 0o600))
	s.Resume()
	return s
}

func newServer(t testing.TB, bin string, settings []string) *Server {
	s := &Server{process: newProcess(t), bin: bin, settings: settings}
	t.Cleanup(func() {
		if s.cmd != nil && !s.running() && !s.cmd.ProcessState.Exited() {
			s.Resume() // only a new server frees the shared memory of one that was killed
		}
		s.Abort()
	})
	return s
}

// Resume starts a server that has ended, on the same data and port.
func (s *Server) Resume() {
	s.t.Helper()
	args := []string{"-D", "data", "-p", strconv.Itoa(s.port), "-h", "127.0.0.1", "-k", "", "-N", "300"}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	s.start(filepath.Join(s.bin, "postgres"), args...)
}

// Stop shuts the server down in good order, ending its sessions.
func (s *Server) Stop() { s.end(syscall.SIGINT) }

// Abort makes the server warn its clients and quit at once, so that it needs recovery.
func (s *Server) Abort() { s.end(syscall.SIGQUIT) }

// Kill ends each of the server's processes with SIGKILL.
func (s *Server) Kill() {
	s.t.Helper()
	db := s.connect()
	defer func() { _ = db.Close() }() // its server is gone by then
	require.NoError(s.t, db.PingContext(s.t.Context()))

	// A stopped postmaster neither starts nor reaps a child, so these ids stay its children's.
	require.NoError(s.t, s.cmd.Process.Signal(syscall.SIGSTOP))
	defer s.end(syscall.SIGKILL)
	rows, err := db.QueryContext(s.t.Context(), "SELECT pid FROM pg_stat_activity")
	require.NoError(s.t, err)
	var children []int
	for rows.Next() {
		var pid int
		require.NoError(s.t, rows.Scan(&pid))
		children = append(children, pid)
	}
	require.NoError(s.t, rows.Err())
	for _, pid := range children {
		_ = syscall.Kill(pid, syscall.SIGKILL) // it may have ended by itself
	}
}

// Standby starts a synchronous standby: from then on, s acknowledges a commit
// only once the standby has it.
func (s *Server) Standby() *Server {
	s.t.Helper()
	standby := newServer(s.t, s.bin, s.settings)
	standby.run(filepath.Join(s.bin, "pg_basebackup"), "-D", "data", "-d", s.URL(), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	standby.Resume()

	s.Exec("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
	s.Await("EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')")
	// Commits wait once the checkpointer has read the setting. The first that does shows that the standby has all before it.
	s.Exec("CHECKPOINT", "SELECT pg_logical_emit_message(true, '', '')")
	return standby
}

// Lag makes a standby stop applying what it receives, so that its answers grow old.
func (s *Server) Lag() {
	s.t.Helper()
	s.Await("pg_wal_replay_pause() IS NOT NULL")
	s.Await("pg_get_wal_replay_pause_state() = 'paused'")
}

// Promote makes a standby the primary.
func (s *Server) Promote() {
	s.t.Helper()
	require.True(s.t, s.holds("pg_promote()"), "the standby was not promoted")
}
