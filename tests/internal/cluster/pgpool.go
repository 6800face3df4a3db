//go:build unix

package cluster

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Pgpool starts a Pgpool-II before a primary and its standbys, in any order and
// of equal weight. Each setting is a line of its configuration.
func Pgpool(t testing.TB, servers []*Server, settings ...string) *Pooler {
	t.Helper()
	program, err := exec.LookPath("pgpool")
	require.NoError(t, err, "`make soak` installs Pgpool-II")

	p := &Pooler{newProcess(t)}
	// The names of the sockets' folders changed in 4.4, and each version ignores the other's.
	config := fmt.Sprintf(`backend_clustering_mode = 'streaming_replication'
listen_addresses = '127.0.0.1'
port = %d
pcp_listen_addresses = ''
socket_dir = '%[2]s'
unix_socket_directories = '%[2]s'
pcp_socket_dir = '%[2]s'
logdir = '%[2]s'
pid_file_name = '%[2]s/pid'
pool_passwd = ''
num_init_children = 16
sr_check_user = 'postgres'
sr_check_period = 0
`, p.port, p.dir)
	for i, s := range servers {
		config += fmt.Sprintf("backend_hostname%d = '127.0.0.1'\nbackend_port%[1]d = %d\nbackend_weight%[1]d = 1\n", i, s.port)
	}
	t.Cleanup(func() { p.end(syscall.SIGQUIT) })
	p.start(program, "-n", "-f", p.write("pgpool.conf", config+strings.Join(settings, "\n")+"\n"), "-F", p.write("pcp.conf", ""))
	return p
}
