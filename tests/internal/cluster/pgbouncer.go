//go:build unix

package cluster

import (
	"fmt"
	"os/exec"
	"syscall"

	"github.com/stretchr/testify/require"
)

// Pooler is a PgBouncer or a Pgpool-II.
type Pooler struct{ process }

// PgBouncer starts one in a pool_mode, with at most that many connections to each of the server's databases.
func (s *Server) PgBouncer(mode string, connections int) *Pooler {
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
pool_mode = %s
server_round_robin = 1
default_pool_size = %d
max_client_conn = 500
`, s.port, p.port, mode, connections)
	s.t.Cleanup(func() { p.end(syscall.SIGKILL) })
	p.start(program, p.write("pgbouncer.ini", config))
	return p
}
