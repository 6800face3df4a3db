package engine

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
)

// transaction guards an adapter's transaction, which it begins only when that
// is needed. A context's end or Close may end it at any moment, from another
// goroutine; it is then rolled back as soon as no call is inside the adapter.
type transaction struct {
	engine   *Engine
	request  adapters.BeginRequest
	stop     func() bool // stops watching the context
	freeOnce sync.Once

	mu    sync.Mutex
	busy  int   // calls inside the adapter
	ended error // why no more are allowed

	// The rest belongs to whoever has the turn.
	tx       adapters.Tx
	wanted   int // savepoints that the engine has asked for
	made     int // those of them that the adapter has
	lockWait time.Duration
	attempt  int
	// maxAttempts starts as the outermost call's limit, and nested work may lower it.
	// askedAttempts is that call's own Attempts option.
	maxAttempts, askedAttempts int
	// mayHoldLocks means that a call has locked, written, or run the application's SQL.
	mayHoldLocks bool
	inSnapshot   bool // tx is, or will be, a nested read-only flow's own
	notes
}

var errEnded = invalidf("the context belongs to a transaction that has ended")

func (e *Engine) newTransaction(ctx context.Context, request adapters.BeginRequest) (*transaction, error) {
	t := &transaction{engine: e, request: request}
	if err := e.gate.enter(t); err != nil {
		return nil, err
	}
	if ctx.Done() != nil {
		t.stop = context.AfterFunc(ctx, func() { t.abort(ctx.Err()) })
	}
	return t, nil
}

// use makes a call to the adapter: outside a transaction if tx is nil, or if tx
// has not begun and the call neither writes nor locks.
func (c *call) use(ctx context.Context, tx *transaction, needsTx bool, do func(adapters.Session) error) error {
	if tx == nil {
		return c.count(ctx, nil, c.engine.direct(do))
	}
	if err := tx.hold(); err != nil {
		return err
	}
	defer tx.letGo()
	if tx.tx == nil && !needsTx {
		return c.count(ctx, tx, do(c.engine.adapter))
	}
	err := tx.catchUp(ctx, c)
	if err == nil {
		tx.mayHoldLocks = tx.mayHoldLocks || needsTx
		err = do(tx.tx)
	}
	return c.count(ctx, tx, err)
}

// start begins the transaction and makes its savepoints now.
func (t *transaction) start(ctx context.Context, c *call) error {
	if err := t.hold(); err != nil {
		return err
	}
	defer t.letGo()
	return c.count(ctx, t, t.catchUp(ctx, c))
}

// catchUp begins the transaction and makes its savepoints, as far as that is still to do.
func (t *transaction) catchUp(ctx context.Context, c *call) error {
	if t.tx == nil {
		transactor, _ := t.engine.adapter.(adapters.Transactor) // New has checked it
		request := t.request
		request.ReadOnly = request.ReadOnly || t.inSnapshot
		takesLock := t.engine.hasLocks() && !t.engine.hasRowLocks() && !request.ReadOnly
		request.LockTimeout = cmp.Or(request.LockTimeout, c.lockTimeout)
		err := c.locking(takesLock, t, func() error {
			tx, err := transactor.Begin(ctx, request)
			if err == nil {
				t.tx = tx
			}
			return err
		})
		if err != nil {
			return err
		}
		if err := t.cause(); err != nil {
			return err // it was ended while it waited
		}
	}
	for ; t.made < t.wanted; t.made++ {
		if err := t.savepointStep(ctx, adapters.Tx.Savepoint); err != nil {
			return err
		}
	}
	return nil
}

func (t *transaction) hasBegun() bool { return t.tx != nil }

// useSnapshot makes a transaction that has not begun begin as a read-only one.
// The function that it returns ends that one, and the next write begins another.
func (t *transaction) useSnapshot() (end func()) {
	t.inSnapshot = true
	return func() {
		t.inSnapshot = false
		if t.hold() != nil {
			return // whoever ended the transaction rolls back
		}
		defer t.letGo()
		if t.tx != nil {
			t.tx.Rollback()
		}
		t.tx, t.made, t.mayHoldLocks = nil, 0, false
	}
}

// commit ends the transaction, whatever it returns.
func (t *transaction) commit(ctx context.Context, c *call) error {
	defer t.rollBack()
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := t.hold(); err != nil {
		return err
	}
	defer t.letGo()
	tx := t.tx
	if tx == nil {
		return nil
	}
	t.tx = nil
	return c.count(ctx, t, tx.Commit(ctx))
}

// rollBack ends the transaction, unless it has ended, and returns once all is freed.
func (t *transaction) rollBack() {
	if t.stop != nil {
		t.stop()
	}
	t.abort(errEnded)
}

// abort ends the transaction, and rolls it back at once unless a call is inside the adapter.
func (t *transaction) abort(cause error) {
	t.end(cause)
	t.freeIfIdle()
}

func (t *transaction) end(cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil {
		t.ended = cause
	}
}

// cause returns why the transaction has ended, or nil.
func (t *transaction) cause() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended
}

func (t *transaction) hold() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended == nil {
		t.busy++
	}
	return t.ended
}

func (t *transaction) letGo() {
	t.mu.Lock()
	t.busy--
	t.mu.Unlock()
	t.freeIfIdle()
}

func (t *transaction) freeIfIdle() {
	t.mu.Lock()
	idle := t.ended != nil && t.busy == 0
	t.mu.Unlock()
	if !idle {
		return
	}
	t.freeOnce.Do(func() {
		defer t.engine.gate.leave(t)
		if t.tx != nil {
			t.tx.Rollback()
		}
	})
}
