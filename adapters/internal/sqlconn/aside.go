package sqlconn

import (
	"cmp"
	"time"
)

// Aside runs work as a call of its own that no caller's context ends, even if the transaction has failed. It
// is for finding out what a statement has done and for cleaning up, so work must not write. It comes between calls.
func (c *Conn) Aside(timeout time.Duration, work func(*Conn) error) error {
	failure := c.tx.failure
	c.tx.failure = nil
	err := c.doDetached(timeout, work)
	c.tx.failure = cmp.Or(failure, c.tx.failure)
	return err
}

// Interruption returns why the present call was interrupted, or nil.
func (c *Conn) Interruption() error { return c.watch.reason() }
