//go:build unix && soak

package galera

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// A worker is this test binary started again to pay and book, with a URL and a name as its arguments. It
// reports in JSON lines on its standard output, and stops at the end of its input, so that none outlives its test.

const (
	workerVariable = "REPOKIT_GALERA_WORKER"
	longestJob     = 30 * time.Minute
	mostPayments   = 200_000
	// breather leaves the cores to the nodes.
	breather = 20 * time.Millisecond
)

// answer is what one call was told.
type answer struct {
	Key, Call string
	Node      int
	// Error is empty if the call has stored its work.
	Error string
}

func work() error {
	ctx, cancel := context.WithTimeout(context.Background(), longestJob)
	defer cancel()
	working, stop := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // any end of the input means the same
		stop()
	}()
	s, err := openShop(ctx, os.Args[1])
	if err != nil {
		return err
	}
	tell := func(a answer) { _ = json.NewEncoder(os.Stdout).Encode(a) } // the test notices what is missing
	for n := 0; n < mostPayments && working.Err() == nil && err == nil; n++ {
		if err = s.payOnce(ctx, fmt.Sprint(os.Args[2], "/", n), tell); err == nil {
			// All workers want the same room at about the same time.
			if err = s.book(ctx, time.Now().UnixMilli()/100, func() {}); isRefusal(err) || errors.Is(err, errTaken) || errors.Is(err, contracts.ErrOutcomeUnknown) {
				err = nil
			}
		}
		time.Sleep(breather)
	}
	return errors.Join(err, s.Close())
}

// isRefusal reports whether an error is one that a fault accounts for, and that says that nothing was stored.
func isRefusal(err error) bool {
	return !errors.Is(err, contracts.ErrOutcomeUnknown) && slices.ContainsFunc(
		[]error{contracts.ErrUnavailable, contracts.ErrConflict, contracts.ErrDeadlock, contracts.ErrLockTimeout},
		func(kind error) bool { return errors.Is(err, kind) })
}

// payOnce repeats a keyed transfer until it is acknowledged. No outage lasts until a deadline, so every call must learn its outcome.
func (s shop) payOnce(ctx context.Context, key string, tell func(answer)) error {
	payer := rand.Int64N(accounts)
	order := transfer{Key: key, Payer: 1 + payer, Payee: 1 + (payer+1+rand.Int64N(accounts-1))%accounts, Cents: 1 + rand.Int64N(100)}
	for call := 0; ; call++ {
		order.Call = fmt.Sprint(key, "/", call)
		limited, cancel := context.WithTimeout(ctx, patience)
		node, err := s.pay(limited, order)
		cancel()
		if err == nil {
			tell(answer{Key: key, Call: order.Call, Node: node})
			return nil
		}
		if !isRefusal(err) {
			return fmt.Errorf("call %s: %w", order.Call, err)
		}
		tell(answer{Key: key, Call: order.Call, Error: err.Error()})
		time.Sleep(breather)
	}
}

func (s shop) pay(ctx context.Context, order transfer) (node int, err error) {
	err = s.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: order.Key}, func(ctx context.Context) (err error) {
		if node, err = s.node(ctx); err != nil {
			return err
		}
		change := func(cents int64) func(*account) error {
			return func(a *account) error {
				a.Balance += cents
				return nil
			}
		}
		if _, err := s.accounts.Batch().Mutate(order.Payer, change(-order.Cents)).Mutate(order.Payee, change(order.Cents)).Save(ctx, contracts.BatchOptions{}); err != nil {
			return err
		}
		return s.transfers.Add(ctx, new(order))
	})
	return node, err
}

// worker is the test's handle on a process.
type worker struct {
	cmd   *exec.Cmd
	input io.Closer
	ended chan struct{}

	mu      sync.Mutex
	answers []answer
}

func startWorker(t *testing.T, url, name string) *worker {
	t.Helper()
	w := &worker{cmd: exec.CommandContext(t.Context(), os.Args[0], url, name), ended: make(chan struct{})}
	w.cmd.Env, w.cmd.Stderr = append(os.Environ(), workerVariable+"=1"), os.Stderr
	input, err := w.cmd.StdinPipe()
	require.NoError(t, err)
	output, err := w.cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, w.cmd.Start())
	w.input = input
	go func() {
		defer close(w.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			var a answer
			if json.Unmarshal(lines.Bytes(), &a) == nil {
				w.mu.Lock()
				w.answers = append(w.answers, a)
				w.mu.Unlock()
			}
		}
		_ = w.cmd.Wait() // kept in ProcessState
	}()
	t.Cleanup(func() { <-w.ended })
	return w
}

func (w *worker) heard() []answer {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clip(w.answers)
}

// await returns once the worker's answers pass a test.
func (w *worker) await(t *testing.T, holds func([]answer) bool) {
	t.Helper()
	for start := time.Now(); !holds(w.heard()); time.Sleep(breather) {
		select {
		case <-w.ended:
			require.True(t, holds(w.heard()), "the worker has ended: %v", w.cmd.ProcessState)
		default:
			all := w.heard()
			require.Less(t, time.Since(start), patience, "the worker is stuck after %v", all[max(0, len(all)-1):])
		}
	}
}

// stop lets the worker end its step, and returns all its answers.
func (w *worker) stop(t *testing.T) []answer {
	t.Helper()
	_ = w.input.Close() // closed already if the worker has ended
	<-w.ended
	require.True(t, w.cmd.ProcessState.Success(), "the worker has ended: %v", w.cmd.ProcessState)
	return w.heard()
}
