//go:build unix

package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/stretchr/testify/require"
)

// Pooler is a PgBouncer in transaction mode.
type Pooler struct{ process }

// Pooler starts a PgBouncer that keeps at most that many connections to each of the server's databases.
func (s *Server) Pooler(connections int) *Pooler {
	s.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	require.NoError(s.t, err, "`make soak` installs PgBouncer")

	p := &Pooler{newProcess(s.t)}
	// Round robin moves a client to another server connection as often as can be.
	config := fmt.Sprintf(`[databases]
* = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
default_pool_size = %d
max_client_conn = 500
`, s.port, p.port, connections)
	path := filepath.Join(p.dir, "pgbouncer.ini")
	require.NoError(s.t, os.WriteFile(path, []byte(config), 0o600))
	require.NoError(s.t, os.Chmod(path, 0o644)) // under root, another user reads it
	s.t.Cleanup(func() { p.end(syscall.SIGKILL) })
	p.start(program, path)
	return p
}
