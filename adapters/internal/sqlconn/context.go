package sqlconn

import "context"

// driverContext is what a driver is given: it has the values of the caller's
// context, so that a tracer sees them, but ends only when the connection says so.
type driverContext struct {
	context.Context                 // decides when it ends
	values          context.Context // nil once the call is over, unless the driver may keep the context
}

// Value asks the embedded context first, since package context finds out by a value which context ends this one.
func (c *driverContext) Value(key any) any {
	if value := c.Context.Value(key); value != nil || c.values == nil {
		return value
	}
	return c.values.Value(key)
}

// driverContexts are the contexts of one call.
type driverContexts struct{ plain, interruptible driverContext }

// driverContext returns the context of every call that a connection makes to its driver's [Runner].
func (w *watch) driverContext(interruptible bool) context.Context {
	if interruptible {
		return &w.contexts.interruptible
	}
	return &w.contexts.plain
}

// driverMayKeepContexts reports whether the driver is an application's, which may be wrapped
// in anything. An adapter's own is done with a context when the call ends, so the next call can reuse it.
func (w *watch) driverMayKeepContexts() bool { return w.pool.slots == nil }

func (w *watch) setContexts() {
	if w.contexts == nil {
		w.contexts = &w.contextRoom
	} else if w.driverMayKeepContexts() {
		w.contexts = new(driverContexts)
	}
	*w.contexts = driverContexts{driverContext{context.Background(), w.ctx}, driverContext{w.driverCtx, w.ctx}}
}

// clearContexts keeps an idle connection from holding on to a caller's values.
func (w *watch) clearContexts() {
	if !w.driverMayKeepContexts() {
		w.contextRoom.plain.values, w.contextRoom.interruptible.values = nil, nil
	}
}
