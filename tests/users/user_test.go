//go:build linux

// Package users_test runs stores on files as several users of the machine.
package users_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// These numbers need no accounts. Each user has a group of the same number, and all but the stranger are in the team.
const (
	root     = 0
	owner    = 61001
	member   = 61002
	stranger = 61003
	team     = 61000
)

const serveVariable = "REPOKIT_TEST_USER"

func TestMain(m *testing.M) {
	if os.Getenv(serveVariable) == "" {
		os.Exit(m.Run())
	}
	var s server
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		verb, argument, _ := strings.Cut(lines.Text(), " ")
		answer, err := s.do(context.Background(), verb, argument)
		if err != nil {
			answer = fmt.Sprintf("%q", err)
		}
		fmt.Println(answer)
	}
}

type counter struct {
	ID      int64
	N       int64
	Version int64 `concurrency:"token"`
}

// server is the side of a user that runs in its own process.
type server struct {
	store    *repokit.Store
	counters *repokit.Repository[counter, int64]
}

func (s *server) do(ctx context.Context, verb, argument string) (answer string, err error) {
	switch verb {
	case "open":
		if s.store, err = repokit.Open(ctx, argument); err == nil {
			s.counters, err = repokit.For[counter, int64](ctx, s.store)
		}
	case "add":
		err = s.counters.Add(ctx, &counter{})
	case "count":
		n, err := s.counters.Count(ctx, query.All())
		return fmt.Sprint(n), err
	case "sql":
		err = s.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, argument).Scan(&answer) })
		return answer, err
	case "close":
		err = s.store.Close()
	}
	return "ok", err
}

// user is a process that takes one command on each line.
type user struct {
	t        *testing.T
	commands io.Writer
	answers  *bufio.Scanner
}

func start(t *testing.T, id uint32) user {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe") // its own path may be closed to the user
	cmd.Dir, cmd.Env, cmd.Stderr = "/", append(os.Environ(), serveVariable+"=1"), os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: id, Gid: id}}
	if id != stranger {
		cmd.SysProcAttr.Credential.Groups = []uint32{team}
	}
	commands, err := cmd.StdinPipe()
	require.NoError(t, err)
	answers, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test has killed it
	return user{t, commands, bufio.NewScanner(answers)}
}

func (u user) ask(command string) string {
	if _, err := fmt.Fprintln(u.commands, command); err != nil || !u.answers.Scan() {
		return "the process has ended"
	}
	return u.answers.Text()
}

func (u user) do(commands ...string) {
	u.t.Helper()
	for _, command := range commands {
		require.Equal(u.t, "ok", u.ask(command), command)
	}
}

// newFolder makes a folder of the team's that all users can reach.
func newFolder(t *testing.T, user int, mode fs.FileMode) string {
	t.Helper()
	if os.Geteuid() != root {
		t.Skip("other users were NOT tested: only root can act as them")
	}
	folder, err := os.MkdirTemp("/tmp", "repokit-users-") //nolint:usetesting // the test's own is closed to them
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, os.RemoveAll(folder)) })
	require.NoError(t, os.Chown(folder, user, team))
	require.NoError(t, os.Chmod(folder, mode))
	return folder
}
