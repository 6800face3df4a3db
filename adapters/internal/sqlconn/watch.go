package sqlconn

import (
	"context"
	"errors"
	"fmt"
	"math"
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
	anyCall            = 0
)

// Call describes one use of a connection.
type Call struct {
	// LockTimeout bounds the call's waits for locks.
	LockTimeout time.Duration
	// Locks means that the call may wait for several locks in a row. A server
	// limits each wait by itself, so their sum has to be watched from here.
	Locks bool
	// Brief means that the call has next to nothing to do but wait for its locks.
	// If it is slow and the server cannot be asked why, it is taken to be waiting.
	Brief bool
}

func (c Call) lockTimeout() time.Duration {
	if c.LockTimeout <= 0 {
		return defaultLockTimeout
	}
	return c.LockTimeout
}

// Milliseconds returns a lock timeout as databases take it: never zero, which would mean none.
func Milliseconds(timeout time.Duration) int64 {
	return int64(min((timeout-1)/time.Millisecond+1, math.MaxInt32))
}

// watch ends a call from outside. As long as nothing happens, it starts no goroutine.
type watch struct {
	ctx         context.Context
	lockTimeout time.Duration
	stopContext func() bool

	driverCtx    context.Context
	cancelDriver context.CancelFunc

	interrupted atomic.Pointer[error]
	severed     atomic.Bool
	watchers    sync.WaitGroup

	mu           sync.Mutex
	calls, call  uint64    // call is zero between calls
	brief        bool      // that of the call
	lockDeadline time.Time // zero unless the call takes locks
	alarm        time.Time // when lockClock rings, if it is set
	lockClock    *time.Timer
	running      context.Context // ends with the call; made by the first watcher
	finish       context.CancelFunc
}

func (w *watch) renewDriverContext() {
	w.driverCtx, w.cancelDriver = context.WithCancel(context.Background())
}

// reason returns why the call was interrupted, if it was.
func (w *watch) reason() error {
	if err := w.interrupted.Load(); err != nil {
		return *err
	}
	return nil
}

// driverContext is cancellable only where the driver is the one to interrupt the statement.
func (c *Conn) driverContext(s *Statement) context.Context {
	if c.server == nil && s.Long || c.server != nil && !s.Commits && !c.server.Cancellable() {
		return c.watch.driverCtx
	}
	return context.Background()
}

// Do runs work as one watched call.
func (c *Conn) Do(ctx context.Context, call Call, work func(*Conn) error) error {
	c.Watch(ctx, call)
	defer c.Unwatch()
	return work(c)
}

// Watch starts a call, whose statements end when ctx does.
func (c *Conn) Watch(ctx context.Context, call Call) {
	w := &c.watch
	w.ctx, w.lockTimeout = ctx, call.lockTimeout()
	w.mu.Lock()
	w.calls++
	number := w.calls
	w.call, w.brief = number, call.Brief
	w.mu.Unlock()
	if ctx.Done() != nil {
		w.stopContext = context.AfterFunc(ctx, func() { c.interrupt(number, ctx.Err()) })
	}
	if call.Locks {
		c.RestartLockClock()
	}
}

// RestartLockClock gives the call a new lock timeout. A call that has much to
// do uses it between its parts, so that time spent working does not count.
func (c *Conn) RestartLockClock() {
	if c.server == nil {
		return
	}
	w := &c.watch
	limit := max(w.lockTimeout, w.lockTimeout+lockSlack) // the sum may overflow
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lockDeadline = time.Now().Add(limit)
	// Setting a timer can wake a thread, so one that rings early enough is left as it is.
	if w.alarm.IsZero() || w.lockDeadline.Before(w.alarm) {
		c.setAlarm()
	}
}

// setAlarm needs the watch's mutex.
func (c *Conn) setAlarm() {
	w := &c.watch
	if w.alarm = w.lockDeadline; w.lockClock == nil {
		w.lockClock = time.AfterFunc(time.Until(w.alarm), c.lockClockExpired)
	} else {
		w.lockClock.Reset(time.Until(w.alarm))
	}
}

func (w *watch) close() {
	w.cancelDriver()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.lockClock != nil {
		w.lockClock.Stop()
	}
}

// Unwatch ends the call.
func (c *Conn) Unwatch() {
	w := &c.watch
	if w.stopContext != nil {
		w.stopContext()
	}
	w.mu.Lock()
	finish := w.finish
	w.call, w.lockDeadline, w.running, w.finish = 0, time.Time{}, nil, nil
	w.mu.Unlock()
	w.ctx, w.stopContext, c.waited = nil, nil, 0
	if finish == nil {
		return
	}
	finish()
	w.watchers.Wait()
	if w.interrupted.Swap(nil) != nil {
		w.renewDriverContext()
		c.retired = c.retired || c.server != nil
		c.broken = c.broken || c.server != nil && !c.server.Cancellable() || w.severed.Load()
	}
}

// join makes the caller a watcher of a call, unless that has ended.
func (w *watch) join(call uint64) (running context.Context, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.call == 0 || call != anyCall && call != w.call {
		return nil, false
	}
	if w.running == nil {
		w.running, w.finish = context.WithCancel(context.Background())
	}
	w.watchers.Add(1)
	return w.running, true
}

func (c *Conn) lockClockExpired() {
	w := &c.watch
	w.mu.Lock()
	call, deadline, brief := w.call, w.lockDeadline, w.brief
	early := time.Now().Before(deadline)
	if w.alarm = (time.Time{}); early {
		c.setAlarm()
	}
	w.mu.Unlock()
	if early || deadline.IsZero() {
		return
	}
	running, ok := w.join(call)
	if !ok {
		return
	}
	defer w.watchers.Done()
	if !c.server.Waiting(running, brief) {
		return
	}
	w.mu.Lock()
	restarted := !w.lockDeadline.Equal(deadline)
	w.mu.Unlock()
	if !restarted {
		c.interrupt(call, fmt.Errorf("%w: the locks were not all free within %v", contracts.ErrLockTimeout, w.lockTimeout))
	}
}

// Interrupt ends the present call, if there is one, with an error. Any goroutine may call it.
func (c *Conn) Interrupt(reason error) {
	c.watch.mu.Lock()
	call := c.watch.call
	c.watch.mu.Unlock()
	if call != 0 {
		go c.interrupt(call, reason)
	}
}

func (c *Conn) interrupt(call uint64, reason error) {
	w := &c.watch
	running, ok := w.join(call)
	if !ok {
		return
	}
	defer w.watchers.Done()
	if !w.interrupted.CompareAndSwap(nil, &reason) {
		return
	}
	w.cancelDriver()
	if c.server == nil {
		return
	}
	running, cancel := context.WithTimeout(running, grace)
	defer cancel()
	settled := !c.server.Cancellable() || c.server.Cancel(running)
	<-running.Done()
	silent := errors.Is(running.Err(), context.DeadlineExceeded)
	if silent {
		c.pool.Renew()
	}
	if silent || !settled {
		w.severed.Store(true)
		c.server.Sever()
	}
}
