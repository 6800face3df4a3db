package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/repokit/repokit/contracts"
)

// Fault is what a driver's error means.
type Fault struct {
	// Kind is the error of package contracts to report, if there is one.
	Kind  error
	Cause Cause
	// Violation may be set with ErrDuplicate and ErrConstraint.
	Violation *Violation
}

// Cause is why a statement has failed, as far as its connection has to act on that.
type Cause int

const (
	// Refused means that the statement has stored nothing, and that the connection is well.
	Refused Cause = iota
	// Disconnected means that the connection is unusable.
	Disconnected
	// Dismissed is Disconnected for a server that has said that it did not begin the statement.
	Dismissed
	// InDoubt means that a commit may have taken effect all the same.
	InDoubt
	// Interrupted means that the statement was stopped on request.
	Interrupted
	// Busy means that another holds a lock and nothing was done, so the statement can be tried again.
	Busy
	// NotWritable means that the transaction or the connection may only read. A new connection may be able to write.
	NotWritable
)

// Wrap classifies err as the fault's kind.
func (f Fault) Wrap(err error) error {
	switch {
	case f.Kind == nil:
		return err
	case f.Violation != nil:
		return &ViolationError{*f.Violation, f.Kind, err}
	}
	return fmt.Errorf("%w: %w", f.Kind, err)
}

// ErrChanged is the kind of fault that a statement gets when its table is no
// longer as it was described.
var ErrChanged = fmt.Errorf("%w", contracts.ErrSchema)

// ErrLost is part of every error that comes of a lost connection.
var ErrLost = errors.New("the connection was lost")

// lost marks an error as [ErrLost]. It hides [driver.ErrBadConn], on which
// database/sql would run the statement again.
func lost(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		return ErrLost
	}
	return fmt.Errorf("%w: %w", ErrLost, err)
}

// refusal returns the reason why no statement may be sent, if there is one.
func (c *Conn) refusal() error {
	switch {
	case c.watch.ctx.Err() != nil:
		return c.watch.ctx.Err()
	case c.watch.reason() != nil:
		return c.watch.reason()
	case c.pool.closed.Err() != nil:
		return contracts.ErrClosed
	case c.tx.failure != nil:
		return fmt.Errorf("the transaction has failed: %w", c.tx.failure)
	case c.health == broken, c.reading:
		return fmt.Errorf("%w: %w", contracts.ErrUnavailable, ErrLost)
	}
	return nil
}

// Fail classifies the error of a read that was sent to the driver directly.
func (c *Conn) Fail(err error) error { return c.fail(err, false) }

// fail classifies a driver's error, and records what it did to the connection and its transaction.
func (c *Conn) fail(err error, commitSent bool) error {
	fault, interruption := c.dialect.Classify(err), c.watch.reason()
	if fault.Cause == Dismissed {
		fault.Cause, commitSent = Disconnected, false
	}
	switch {
	case fault.Cause == NotWritable && c.tx.readOnly: // the caller's mistake, whatever the database allows
		fault = Fault{Kind: contracts.ErrInvalid}
	case fault.Cause == NotWritable:
		c.pool.Renew()
		c.Retire()
	case fault.Cause == Disconnected:
		err, c.health = lost(err), broken
		if interruption == nil { // the server may be gone, and the idle connections with it
			c.pool.Renew()
		}
	case errors.Is(fault.Kind, ErrChanged): // a cached statement may fail for good
		c.Retire()
	}
	if c.runsFragment && fault.Cause == Refused {
		fault.Kind = blameFragment(fault.Kind)
	}
	if interruption != nil {
		c.unverified = false // the work must not start over
	}
	switch {
	case commitSent && (fault.Cause == Disconnected || fault.Cause == InDoubt):
		err = c.outcomeUnknown(err)
	case interruption != nil && (fault.Cause == Disconnected || errors.Is(err, context.Canceled)):
		err = interruption
	case interruption != nil && fault.Cause == Interrupted:
		err = fmt.Errorf("%w: %w", interruption, err)
	default:
		err = fault.Wrap(err)
	}
	if c.tx.open {
		status := c.dialect.AfterFailure()
		c.tx.rolledBack = status == TxNone
		if status != TxOpen {
			c.Abort(err)
		}
	}
	return err
}

// blameFragment returns the kind of a refusal whose likely cause is an application's SQL. An unknown
// name may also mean that the table has changed, so that refusal stays [ErrChanged] too.
func blameFragment(kind error) error {
	switch {
	case kind == nil, errors.Is(kind, contracts.ErrConstraint):
		return contracts.ErrInvalid
	case errors.Is(kind, ErrChanged):
		return fmt.Errorf("%w: in query.SQL, which calls the table t: %w", contracts.ErrInvalid, kind)
	}
	return kind
}

// committed returns the outcome of a statement that the database says it has committed.
func (c *Conn) committed() error {
	if doubt := c.dialect.CommitDoubt(); doubt != nil {
		return c.outcomeUnknown(doubt)
	}
	return nil
}

func (c *Conn) outcomeUnknown(cause error) error {
	err := fmt.Errorf("%w: %w", contracts.ErrOutcomeUnknown, cause)
	if ended := c.watch.ctx.Err(); ended != nil {
		return fmt.Errorf("%w, after %w", err, ended)
	}
	return err
}
