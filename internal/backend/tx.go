package backend

import (
	"context"
	"database/sql"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
)

// Tx guards an adapter's transaction, which it begins only when that is needed.
// A context's end or Close may end it at any moment, from another goroutine; it
// is then rolled back as soon as no call is inside the adapter. Apart from End,
// Cause and RollBack, it serves one goroutine at a time.
type Tx struct {
	// Attempt numbers the try of an application's transaction.
	Attempt int
	// LockWait is the sum of its calls' waits.
	LockWait time.Duration

	backend *Backend
	request adapters.BeginRequest
	tx      adapters.Tx // nil until it has begun
	held    locking.Held
	wanted  int // savepoints that the engine has asked for
	made    int // those of them that the adapter has

	stop     func() bool // stops watching the context
	freeOnce sync.Once

	mu    sync.Mutex
	busy  int   // calls inside the adapter
	ended error // why no more are allowed
}

// ErrEnded is the error of a call in a transaction that has been committed or rolled back.
var ErrEnded = errs.Invalidf("the context belongs to a transaction that has ended")

// NewTx returns a transaction that lasts no longer than ctx. [Call.Commit] or RollBack must follow.
func (b *Backend) NewTx(ctx context.Context, readOnly bool, isolation sql.IsolationLevel) (*Tx, error) {
	t := &Tx{
		backend: b, request: adapters.BeginRequest{ReadOnly: readOnly, Isolation: isolation},
		held: locking.Held{Isolation: isolation, LocksNames: b.Report.QuestionLocks, KeepsRowLocks: b.Report.KeepsRowLocks},
	}
	if err := b.users.enter(t); err != nil {
		return nil, err
	}
	if ctx.Done() != nil {
		t.stop = context.AfterFunc(ctx, func() { t.abort(ctx.Err()) })
	}
	return t, nil
}

// JoinTx returns a transaction that is part of an application's, which join enters and describes. However it
// ends, it is not rolled back before leave, since until then the application may be using its own transaction.
// [Call.Commit] or RollBack must follow, and then leave.
func (b *Backend) JoinTx(ctx context.Context, join func() (adapters.Tx, adapters.BeginRequest, error)) (t *Tx, leave func(), err error) {
	if t, err = b.NewTx(ctx, false, 0); err != nil {
		return nil, nil, err
	}
	if err = t.enter(); err != nil {
		t.RollBack()
		return nil, nil, err
	}
	if t.tx, t.request, err = join(); err != nil {
		t.RollBack()
		t.leave()
		return nil, nil, err
	}
	t.held.Inherit(t.request.Isolation)
	if tx, ok := t.tx.(interface{ PassesSnapshot() bool }); ok {
		t.held.PassesSnapshot = tx.PassesSnapshot()
	}
	return t, t.leave, nil
}

// HasBegun reports whether the adapter has begun the transaction.
func (t *Tx) HasBegun() bool { return t.tx != nil }

// ReadOnly reports whether the adapter's transaction is, or will be, a read-only one.
func (t *Tx) ReadOnly() bool { return t.request.ReadOnly }

func (t *Tx) begin(ctx context.Context, lockTimeout time.Duration) error {
	transactor, _ := t.backend.Adapter.(adapters.Transactor) // Open has checked it
	t.request.LockTimeout, t.request.Repeated = lockTimeout, t.Attempt > 1
	tx, err := transactor.Begin(ctx, t.request)
	if err != nil {
		return err
	}
	t.tx = tx
	return t.Cause() // it may have been ended while it waited
}

// UseSnapshot makes a transaction that has not begun begin as a read-only one.
// end rolls the read-only transaction back, and the next write begins an ordinary one.
func (t *Tx) UseSnapshot() (end func()) {
	t.request.ReadOnly = true
	return func() {
		t.request.ReadOnly = false
		_ = t.startOver() // if it has ended, whoever ended it rolls back
	}
}

// startOver rolls the adapter's transaction back, so that the next use begins another.
func (t *Tx) startOver() error {
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if t.tx != nil {
		t.tx.Rollback()
	}
	t.tx, t.made = nil, 0
	t.held.Clear()
	return nil
}

// rebeginner is an adapter's transaction that can roll back and begin again without giving up its connection.
type rebeginner interface {
	BeginAgain(context.Context, adapters.BeginRequest) error
}

// beginAgain is startOver for work that goes on at once. It keeps the connection if the adapter can,
// because those who are ahead in the queue for another may be waiting for this very transaction.
func (t *Tx) beginAgain(ctx context.Context) error {
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	tx, ok := t.tx.(rebeginner)
	if !ok {
		return t.startOver()
	}
	t.made = 0
	t.held.Clear()
	return tx.BeginAgain(ctx, t.request)
}

func (t *Tx) commit(ctx context.Context) error {
	tx := t.tx
	if tx == nil {
		return nil
	}
	t.tx = nil
	return tx.Commit(ctx)
}

// RollBack ends the transaction, unless it has ended, and frees what it holds.
func (t *Tx) RollBack() {
	if t.stop != nil {
		t.stop()
	}
	t.abort(ErrEnded)
}

// Doubt follows RollBack. It returns an ErrOutcomeUnknown if the application's own SQL may have committed the work before.
func (t *Tx) Doubt() error {
	if tx, ok := t.tx.(interface{ Doubt() error }); ok {
		return tx.Doubt()
	}
	return nil
}

// abort ends the transaction, and rolls it back at once unless a call is inside the adapter.
func (t *Tx) abort(cause error) {
	t.End(cause)
	t.freeIfIdle()
}

// End makes every later call fail with cause, unless the transaction has ended already.
func (t *Tx) End(cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil {
		t.ended = cause
	}
}

// Cause returns why the transaction has ended, or nil.
func (t *Tx) Cause() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended
}

// enter keeps the adapter's transaction from being rolled back until leave.
func (t *Tx) enter() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil {
		t.busy++
	}
	return t.ended
}

func (t *Tx) leave() {
	t.mu.Lock()
	t.busy--
	t.mu.Unlock()
	t.freeIfIdle()
}

func (t *Tx) freeIfIdle() {
	t.mu.Lock()
	idle := t.ended != nil && t.busy == 0
	t.mu.Unlock()
	if !idle {
		return
	}
	t.freeOnce.Do(func() {
		defer t.backend.users.leave(t)
		if t.tx != nil {
			t.tx.Rollback()
		}
	})
}
