package sqlconn

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
)

const (
	// grace is how long a server has to answer an interrupted statement before its socket is closed.
	grace = time.Second
	// lockSlack lets the server's own lock timeout, which is cheaper, fire first.
	lockSlack          = 40 * time.Millisecond
	defaultLockTimeout = 5 * time.Second
	// anyCall stands for the number of whichever call is running.
	anyCall = 0
)

// Call describes one use of a connection.
type Call struct {
	// LockTimeout bounds the call's waits for locks.
	LockTimeout time.Duration
	// Locks means that the call may wait for several locks in a row. A server
	// limits each wait by itself, so their sum has to be watched from here.
	Locks bool
	// OnlyLocks means that the call has next to nothing to do but wait for its locks.
	// If it is slow and the server cannot be asked why, it is taken to be waiting.
	OnlyLocks bool
}

func (c Call) lockTimeout() time.Duration {
	if c.LockTimeout <= 0 {
		return defaultLockTimeout
	}
	return c.LockTimeout
}

// watch interrupts a connection's call when its context ends, its locks take too long or its pool closes.
//
// As long as none of that happens it starts no goroutine, as a driver would for each statement that it
// was given a cancellable context for. Calls are numbered, so that a late interrupt misses
// the next call, and stop waits for every goroutine that has joined its call.
type watch struct {
	pool      *Pool
	network   NetworkDriver // nil for an embedded database
	limitUnit time.Duration // zero if the server keeps any lock timeout as it is given

	// Only the caller's goroutine writes these, at the start and the end of a call.
	ctx             context.Context
	lockTimeout     time.Duration
	timesStatements bool // each statement has a lock timeout of its own, which the server would not keep
	stopContext     func() bool
	driverCtx       context.Context // ends when the call is interrupted
	cancelDriver    context.CancelFunc
	contexts        *driverContexts // those of the call
	contextRoom     driverContexts  // spares contexts an allocation

	interrupted atomic.Pointer[error]
	severed     atomic.Bool
	joined      sync.WaitGroup

	mu        sync.Mutex
	calls     uint64
	call      activeCall
	lockClock *time.Timer
	alarm     time.Time // when lockClock rings, or zero if it is not set
}

// activeCall is what other goroutines may know of a call. It is zero between calls.
type activeCall struct {
	number       uint64
	onlyLocks    bool
	lockDeadline time.Time       // zero unless the call takes locks
	running      context.Context // ends with the call; made by the first goroutine to join
	finish       context.CancelFunc
}

func (w *watch) init(pool *Pool, network NetworkDriver) {
	w.pool, w.network = pool, network
	w.driverCtx, w.cancelDriver = context.WithCancel(context.Background())
}

func (w *watch) close() {
	w.cancelDriver()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.lockClock != nil {
		w.lockClock.Stop()
	}
}

// reason returns why the call was interrupted, if it was.
func (w *watch) reason() error {
	if err := w.interrupted.Load(); err != nil {
		return *err
	}
	return nil
}

// present returns the number of the call that is running, or zero.
func (w *watch) present() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.call.number
}

func (w *watch) start(ctx context.Context, call Call) {
	w.ctx, w.lockTimeout = ctx, call.lockTimeout()
	w.setContexts()
	w.mu.Lock()
	w.calls++
	number := w.calls
	w.call.number, w.call.onlyLocks = number, call.Locks && call.OnlyLocks
	w.mu.Unlock()
	if ctx.Done() != nil {
		w.stopContext = context.AfterFunc(ctx, func() { w.interrupt(number, ctx.Err()) })
	}
	if w.timesStatements = !call.Locks && w.serverIsLate(); call.Locks {
		w.restartLockClock()
	}
}

// serverIsLate reports whether the server would let a single wait outlast the call's lock timeout.
func (w *watch) serverIsLate() bool { return w.limitUnit > 0 && w.lockTimeout%w.limitUnit != 0 }

// stop ends the call, and returns the health that an interrupt has left the connection in.
func (w *watch) stop() health {
	if w.stopContext != nil {
		w.stopContext()
	}
	w.mu.Lock()
	finish := w.call.finish
	w.call = activeCall{}
	w.mu.Unlock()
	w.ctx, w.stopContext = nil, nil
	w.clearContexts()
	if finish == nil {
		return reusable
	}
	finish()
	w.joined.Wait()
	if w.interrupted.Swap(nil) == nil {
		return reusable
	}
	w.driverCtx, w.cancelDriver = context.WithCancel(context.Background())
	switch {
	case w.network == nil:
		return reusable
	case w.severed.Load() || !w.network.Cancellable():
		return broken
	}
	return retired
}

// join holds up the end of a call until joined.Done, unless the call has ended already.
func (w *watch) join(call uint64) (running context.Context, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.call.number == 0 || call != anyCall && call != w.call.number {
		return nil, false
	}
	if w.call.running == nil {
		w.call.running, w.call.finish = context.WithCancel(context.WithoutCancel(w.ctx))
	}
	w.joined.Add(1)
	return w.call.running, true
}

// interrupt stops a call's statement, and closes the socket if the server does not answer in time.
func (w *watch) interrupt(call uint64, reason error) {
	running, ok := w.join(call)
	if !ok {
		return
	}
	defer w.joined.Done()
	if !w.interrupted.CompareAndSwap(nil, &reason) {
		return
	}
	w.cancelDriver()
	if w.network == nil {
		return
	}
	running, cancel := context.WithTimeout(running, grace)
	defer cancel()
	requestInFlight := w.network.Cancellable() && !w.network.Cancel(running)
	<-running.Done()
	silent := errors.Is(running.Err(), context.DeadlineExceeded)
	if silent {
		w.pool.Renew()
	}
	if silent || requestInFlight {
		w.severed.Store(true)
		w.network.Sever()
	}
}

// restartLockClock does nothing on an embedded database, where Conn.waitIfBusy adds up the waits.
func (w *watch) restartLockClock() {
	if w.network == nil {
		return
	}
	limit := max(w.lockTimeout, w.lockTimeout+lockSlack) // the sum may overflow
	if w.serverIsLate() {
		limit = w.lockTimeout
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.call.lockDeadline = time.Now().Add(limit)
	// Setting a timer can wake a thread, so an alarm that rings early enough is left as it is.
	if w.alarm.IsZero() || w.call.lockDeadline.Before(w.alarm) {
		w.setAlarm()
	}
}

// setAlarm needs w.mu.
func (w *watch) setAlarm() {
	if w.alarm = w.call.lockDeadline; w.lockClock == nil {
		w.lockClock = time.AfterFunc(time.Until(w.alarm), w.ring)
	} else {
		w.lockClock.Reset(time.Until(w.alarm))
	}
}

// ring interrupts a call that is past its lock deadline, as soon as it waits for a lock. A call that is working goes on.
func (w *watch) ring() {
	w.mu.Lock()
	call := w.call
	early := time.Now().Before(call.lockDeadline)
	if w.alarm = (time.Time{}); early {
		w.setAlarm()
	}
	w.mu.Unlock()
	if early || call.lockDeadline.IsZero() {
		return
	}
	running, ok := w.join(call.number)
	if !ok {
		return
	}
	defer w.joined.Done()
	if !w.network.AwaitsLock(running, call.onlyLocks) {
		return
	}
	w.mu.Lock()
	restarted := !w.call.lockDeadline.Equal(call.lockDeadline)
	w.mu.Unlock()
	if !restarted {
		w.interrupt(call.number, fmt.Errorf("%w: the locks were not all free within %v", contracts.ErrLockTimeout, w.lockTimeout))
	}
}
