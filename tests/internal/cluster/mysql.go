//go:build unix

package cluster

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"

	_ "github.com/go-sql-driver/mysql" // to ask a server how it is
	"github.com/stretchr/testify/require"
)

// MySQL is a MySQL or MariaDB server, whose user root needs no password.
type MySQL struct {
	process
	program string
	flags   []string
}

// StartMariaDB starts a new server from the binaries in REPOKIT_MARIADB_BIN. Each flag has the form --name=value.
func StartMariaDB(t testing.TB, flags ...string) *MySQL {
	t.Helper()
	return StartMySQLFrom(t, mariaDBBin(t), flags...)
}

func mariaDBBin(t testing.TB) string {
	t.Helper()
	bin := os.Getenv("REPOKIT_MARIADB_BIN")
	if bin == "" {
		t.Skip("MariaDB faults are NOT tested: REPOKIT_MARIADB_BIN is not set; `make test` sets it")
	}
	return bin
}

// StartMySQLFrom is [StartMariaDB] with the mariadbd or the mysqld in the given folder.
func StartMySQLFrom(t testing.TB, bin string, flags ...string) *MySQL {
	t.Helper()
	s := newMySQL(t, bin)
	if at := slices.Index(flags, "--lower-case-table-names=1"); at >= 0 { // MySQL takes it only for new data
		s.flags = append(s.flags, flags[at])
	}
	s.install()
	s.Resume(flags...)
	return s
}

func newMySQL(t testing.TB, bin string) *MySQL {
	t.Helper()
	require.NotEmpty(t, bin, "no folder of server binaries is named; `make soak` names them")
	s := &MySQL{process: newProcess(t), program: filepath.Join(bin, "mariadbd")}
	s.driver, s.source = "mysql", "root@unix("+s.Socket()+")/?timeout=10s&readTimeout=60s"
	s.flags = []string{"--no-defaults", "--datadir=" + filepath.Join(s.dir, "data"), "--tmpdir=" + s.dir}
	if _, err := os.Stat(s.program); err == nil {
		s.flags = append(s.flags, "--innodb-log-file-size=16M")
	} else {
		s.program = filepath.Join(bin, "mysqld")
		s.flags = append(s.flags, "--mysqlx=OFF", "--performance-schema=OFF")
	}
	t.Cleanup(s.Kill)
	return s
}

// install makes the server's data.
func (s *MySQL) install() {
	s.t.Helper()
	if filepath.Base(s.program) == "mysqld" {
		s.run(s.program, append(slices.Clone(s.flags), "--initialize-insecure")...)
		return
	}
	// Debian has the server in sbin, and the other programs in bin.
	installer := filepath.Join(filepath.Dir(s.program), "..", "bin", "mariadb-install-db")
	s.run(installer, append(slices.Clone(s.flags), "--auth-root-authentication-method=normal", "--skip-test-db", "--debug-no-sync")...)
}

// Resume starts a server that has ended, on the same data and port. The flags add to those that it has had.
func (s *MySQL) Resume(flags ...string) {
	s.t.Helper()
	s.flags = append(s.flags, flags...)
	s.start(s.program, append(slices.Clone(s.flags),
		"--bind-address=127.0.0.1", "--port="+strconv.Itoa(s.port), "--socket="+s.Socket(), "--pid-file="+filepath.Join(s.dir, "pid"))...)
}

// URL names root and the database mysql. Further options start with "&".
func (s *MySQL) URL() string { return "mysql://root@" + s.Address() + "/mysql?timeout=30s" }

// Socket is the path of the server's Unix socket.
func (s *MySQL) Socket() string { return filepath.Join(s.dir, "socket") }

// Stop shuts the server down in good order, ending its sessions.
func (s *MySQL) Stop() { s.end(syscall.SIGTERM) }

// Kill ends the server with SIGKILL, so that it needs recovery.
func (s *MySQL) Kill() { s.end(syscall.SIGKILL) }

// Freeze makes the server hang: its sockets stay open, and nothing answers on them.
func (s *MySQL) Freeze() { require.NoError(s.t, s.cmd.Process.Signal(syscall.SIGSTOP)) }

// Thaw lets a frozen server go on.
func (s *MySQL) Thaw() { require.NoError(s.t, s.cmd.Process.Signal(syscall.SIGCONT)) }
