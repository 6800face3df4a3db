//go:build unix

package cluster

import (
	"context"
	"database/sql"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	_ "github.com/lib/pq" // to ask a server how it is
	"github.com/stretchr/testify/require"
)

const (
	patience = time.Minute
	poll     = 20 * time.Millisecond
)

// process is a server with a folder and a loopback port of its own.
type process struct {
	t     testing.TB
	dir   string
	owner *syscall.Credential // nil unless the test runs as root
	port  int
	// driver and source are how database/sql reaches the server as its superuser.
	driver, source string

	cmd    *exec.Cmd
	exited chan struct{}
}

func newProcess(t testing.TB) process {
	t.Helper()
	p := process{t: t, port: freePort(t)}
	p.driver, p.source = "postgres", p.URL()+"&connect_timeout=10"
	parent := ""
	if os.Geteuid() == 0 {
		// The servers refuse to run as root, and root's own TMPDIR may be closed to others.
		p.owner, parent = nobody(t), "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "repokit-faults-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	if p.owner != nil {
		require.NoError(t, os.Chown(dir, int(p.owner.Uid), int(p.owner.Gid)))
	}
	p.dir = dir
	return p
}

func nobody(t testing.TB) *syscall.Credential {
	account, err := user.Lookup("nobody")
	require.NoError(t, err)
	uid, err := strconv.Atoi(account.Uid)
	require.NoError(t, err)
	gid, err := strconv.Atoi(account.Gid)
	require.NoError(t, err)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

var portsTried atomic.Int64

// freePort stays below the ports that the kernel hands out, and never gives one
// twice, so that nothing takes a server's port while it is down.
func freePort(t testing.TB) int {
	const first, many = 10_000, 10_000
	for range 100 {
		port := first + (os.Getpid()*64+int(portsTried.Add(1)))%many
		if listener, err := net.Listen("tcp", address(port)); err == nil {
			require.NoError(t, listener.Close())
			return port
		}
	}
	t.Fatal("no free port on loopback")
	return 0
}

func address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Address is where the server listens.
func (p *process) Address() string { return address(p.port) }

// URL names the superuser and the default database. Further options start with "&".
func (p *process) URL() string {
	return "postgres://postgres@" + p.Address() + "/postgres?sslmode=disable"
}

// write stores a file for the server to read, and returns its path.
func (p *process) write(name, text string) string {
	path := filepath.Join(p.dir, name)
	require.NoError(p.t, os.WriteFile(path, []byte(text), 0o600))
	require.NoError(p.t, os.Chmod(path, 0o644)) // under root, another user reads it
	return path
}

func (p *process) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = p.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.owner}
	endWithParent(cmd.SysProcAttr)
	return cmd
}

func (p *process) run(program string, args ...string) {
	p.t.Helper()
	output, err := p.command(program, args...).CombinedOutput()
	require.NoError(p.t, err, "%s: %s", program, output)
}

// start returns once the server answers. After a crash it may give up a few
// times first, until the last of its old backends is gone.
func (p *process) start(program string, args ...string) {
	p.t.Helper()
	log, err := os.Create(filepath.Join(p.dir, "log"))
	require.NoError(p.t, err)
	defer func() { require.NoError(p.t, log.Close()) }()

	for began := time.Now(); time.Since(began) < patience; time.Sleep(poll) {
		if !p.running() {
			cmd, exited := p.command(program, args...), make(chan struct{})
			cmd.Stdout, cmd.Stderr = log, log
			require.NoError(p.t, cmd.Start())
			go func() {
				_ = cmd.Wait() // most of these servers end by a signal
				close(exited)
			}()
			p.cmd, p.exited = cmd, exited
		} else if p.holds("true") {
			return
		}
	}
	text, _ := os.ReadFile(log.Name())
	p.t.Fatalf("%s did not start:\n%s", program, text[max(0, len(text)-2000):])
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

func (p *process) end(signal syscall.Signal) {
	p.t.Helper()
	if p.running() {
		require.NoError(p.t, p.cmd.Process.Signal(signal))
		<-p.exited
	}
}

func (p *process) connect() *sql.DB {
	db, err := sql.Open(p.driver, p.source)
	require.NoError(p.t, err)
	return db
}

// Exec runs statements as the superuser.
func (p *process) Exec(statements ...string) {
	p.t.Helper()
	db := p.connect()
	defer func() { require.NoError(p.t, db.Close()) }()
	for _, statement := range statements {
		_, err := db.ExecContext(context.Background(), statement)
		require.NoError(p.t, err)
	}
}

// Await returns once the SQL condition is true.
func (p *process) Await(condition string) {
	p.t.Helper()
	require.Eventually(p.t, func() bool { return p.holds(condition) }, patience, poll, condition)
}

// holds reports whether the server answers, and finds the SQL condition true.
func (p *process) holds(condition string) (holds bool) {
	db := p.connect()
	defer func() { require.NoError(p.t, db.Close()) }()
	return db.QueryRowContext(context.Background(), "SELECT "+condition).Scan(&holds) == nil && holds
}
