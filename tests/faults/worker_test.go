//go:build unix

package faults

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
)

// A worker is this test binary started again to play a role. It reports in JSON
// lines on its standard output. A byte on its standard input lets it begin, JSON
// lines after that are its orders, and the input's end stops it, so that no worker
// outlives its test.

const (
	roleVariable = "REPOKIT_FAULTS_ROLE"
	jobVariable  = "REPOKIT_FAULTS_JOB"
	ownVariable  = "REPOKIT_FAULTS_OWN_PROCESS"

	// A worker stops at its first data race, and does not linger at its exit.
	raceOptions = "GORACE=halt_on_error=1 atexit_sleep_ms=0"
	// longestJob bounds a worker whose test hangs.
	longestJob = 15 * time.Minute
)

var roles = map[string]func(context.Context, *job) error{
	"writer":     writeUntilKilled,
	"teller":     transferMoney,
	"client":     recordHistory,
	"appender":   appendToLog,
	"bookkeeper": keepBook,
	"payer":      payOnOrder,
}

// job is what a worker is told.
type job struct {
	URL       string
	Connector string // names one of the connectors
	Name      string // unique among a store's workers
	Seed      uint64
	Steps     int // the most that it takes

	random         *rand.Rand
	begun, stopped chan struct{}
	orders         chan []byte
}

func play(role string) int {
	j := &job{begun: make(chan struct{}), stopped: make(chan struct{}), orders: make(chan []byte)}
	go func() {
		// Any end of the input means the same.
		_, _ = os.Stdin.Read(make([]byte, 1))
		close(j.begun)
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			j.orders <- bytes.Clone(lines.Bytes())
		}
		close(j.orders)
		close(j.stopped)
	}()
	ctx, cancel := context.WithTimeout(context.Background(), longestJob)
	defer cancel()

	err := json.Unmarshal([]byte(os.Getenv(jobVariable)), j)
	if err == nil {
		j.random = rand.New(rand.NewPCG(j.Seed, 0))
		err = roles[role](ctx, j)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// report sends one line, unbuffered, so that it has left before the next step starts.
func (*job) report(message any) {
	if err := json.NewEncoder(os.Stdout).Encode(message); err != nil {
		panic(err)
	}
}

// steps says that the worker is ready, waits for the signal to begin, and counts until it is stopped.
func (j *job) steps(yield func(int) bool) {
	fmt.Println()
	<-j.begun
	for step := range j.Steps {
		select {
		case <-j.stopped:
			return
		default:
		}
		if !yield(step) {
			return
		}
	}
}

// withRepository opens a worker's store for the length of its work.
func withRepository[T any](ctx context.Context, url string, work func(*repokit.Repository[T, string]) error, opts ...repokit.Option) error {
	store, err := repokit.Open(ctx, url, opts...)
	if err != nil {
		return err
	}
	entities, err := repokit.For[T, string](ctx, store)
	if err == nil {
		err = work(entities)
	}
	return errors.Join(err, store.Close())
}

// worker is the test's handle on a process whose reports have type R.
type worker[R any] struct {
	t      *testing.T
	cmd    *exec.Cmd
	input  io.WriteCloser
	stderr bytes.Buffer

	mu      sync.Mutex
	changed *sync.Cond
	ready   bool
	reports []R
	ended   bool
	garbled error
}

func startWorker[R any](t *testing.T, role string, j job) *worker[R] {
	t.Helper()
	encoded, err := json.Marshal(j)
	require.NoError(t, err)
	w := &worker[R]{t: t, cmd: exec.CommandContext(t.Context(), os.Args[0])}
	w.changed = sync.NewCond(&w.mu)
	w.cmd.Env = append(os.Environ(), roleVariable+"="+role, jobVariable+"="+string(encoded), raceOptions)
	w.cmd.Stderr = &w.stderr
	w.input, err = w.cmd.StdinPipe()
	require.NoError(t, err)
	output, err := w.cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, w.cmd.Start())

	go w.listen(bufio.NewReader(output))
	t.Cleanup(func() { w.until(func() bool { return false }) })
	return w
}

// startTogether starts workers that open the store at once, and begin once all have.
func startTogether[R any](t *testing.T, workers int, role, url string, steps int) []*worker[R] {
	t.Helper()
	seeds := random(t)
	started := make([]*worker[R], workers)
	for i := range started {
		started[i] = startWorker[R](t, role, job{URL: url, Name: fmt.Sprint(role, i), Seed: seeds.Uint64(), Steps: steps})
	}
	for _, w := range started {
		w.require(func() bool { return w.ready })
	}
	for _, w := range started {
		w.begin()
	}
	return started
}

func (w *worker[R]) listen(output *bufio.Reader) {
	// A line that a kill cut short was never reported.
	for line, err := output.ReadBytes('\n'); err == nil; line, err = output.ReadBytes('\n') {
		w.change(func() {
			var report R
			if len(line) == 1 {
				w.ready = true
			} else if err := json.Unmarshal(line, &report); err != nil {
				w.garbled = err
			} else {
				w.reports = append(w.reports, report)
			}
		})
	}
	_ = w.cmd.Wait() // kept in ProcessState
	w.change(func() { w.ended = true })
}

func (w *worker[R]) change(apply func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	apply()
	w.changed.Broadcast()
}

// until waits for a condition on the worker's state, and is false if the worker ends first.
func (w *worker[R]) until(condition func() bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for !condition() {
		if w.ended {
			return false
		}
		w.changed.Wait()
	}
	return true
}

// require is until for what must happen soon.
func (w *worker[R]) require(condition func() bool) {
	w.t.Helper()
	// With SIGQUIT, a worker that is stuck says where.
	watchdog := time.AfterFunc(patience, func() { _ = w.cmd.Process.Signal(syscall.SIGQUIT) })
	defer watchdog.Stop()
	if !w.until(condition) {
		w.t.Fatalf("the worker ended early, with %v: %s", w.cmd.ProcessState, &w.stderr)
	}
}

func (w *worker[R]) begin() {
	_, _ = w.input.Write([]byte{0}) // a worker that has ended says why when it is waited for
}

// order tells a worker that has begun what to do next.
func (w *worker[R]) order(order any) {
	_ = json.NewEncoder(w.input).Encode(order) // a worker that has ended says why when it is waited for
}

// wait returns all the reports of a worker that ends well by itself.
func (w *worker[R]) wait() []R {
	w.t.Helper()
	w.until(func() bool { return w.ended })
	require.True(w.t, w.cmd.ProcessState.Success(), "the worker ended with %v: %s", w.cmd.ProcessState, &w.stderr)
	require.NoError(w.t, w.garbled)
	return w.reports
}

// stop lets the worker end its step and close its store.
func (w *worker[R]) stop() []R {
	w.t.Helper()
	_ = w.input.Close() // closed already if the worker has ended
	return w.wait()
}

// kill returns all that the worker reported before SIGKILL ended it.
func (w *worker[R]) kill() []R {
	w.t.Helper()
	_ = w.cmd.Process.Kill() // how it ended is checked below
	w.until(func() bool { return w.ended })
	require.False(w.t, w.cmd.ProcessState.Exited(), "the worker ended before the kill: %s", &w.stderr)
	require.NoError(w.t, w.garbled)
	return w.reports
}

// inOwnProcess runs the calling test again in a new process, and is true only
// there. It is for a test that changes what a whole process shares.
func inOwnProcess(t *testing.T, attr *syscall.SysProcAttr) bool {
	t.Helper()
	if os.Getenv(ownVariable) != "" {
		return true
	}
	t.Parallel()
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run="+pattern, "-test.timeout="+patience.String())
	cmd.Env = append(os.Environ(), ownVariable+"=1", raceOptions)
	cmd.SysProcAttr = attr
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Contains(t, string(output), "--- PASS: "+t.Name()+" ")
	return false
}
