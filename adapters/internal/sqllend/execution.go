package sqllend

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// execution is a [Request] from its sending to its last row.
type execution struct {
	Request
	callback *callback
	ctx      context.Context
	stop     func() // frees ctx
	prepared bool   // the application has prepared the statement
	// afterStored means that an earlier statement of its script may be stored.
	afterStored bool

	plan    Plan
	wrapped bool // the session has begun a transaction for this request alone
}

// send sends the request by calling run, twice if an [Unwrapper] asks for that. After a nil error, finish must follow.
func (e *execution) send(run func(*sqlconn.Conn, sqlconn.Statement) error) error {
	l := e.callback.lease
	for _, s := range e.Statements {
		l.sent |= s.Traits
	}
	if e.Has(Retires) {
		l.Conn.Retire()
	}
	if e.Has(Savepoint) {
		l.Conn.AbandonReleased()
	}
	err := e.attempt(l.session.Start, run)
	if u, ok := l.session.(Unwrapper); ok && err != nil && e.wrapped && u.NeedsAutocommit(&e.Request, err) {
		failure := err
		l.Conn.Unwatch()
		e.cleanUp(failure)
		err = e.attempt(func(req *Request) (Plan, error) { return u.StartUnwrapped(req, failure) }, run)
	}
	if err != nil {
		_, err = e.finish(err)
	}
	return err
}

// attempt begins a watched call of the connection, and leaves it open for the rows.
func (e *execution) attempt(start func(*Request) (Plan, error), run func(*sqlconn.Conn, sqlconn.Statement) error) (err error) {
	l := e.callback.lease
	c := l.Conn
	c.Watch(e.ctx, sqlconn.Call{LockTimeout: e.LockTimeout, Locks: e.MayLock})
	wasInTransaction := c.InTransaction()
	e.plan, err = start(&e.Request)
	e.wrapped = c.InTransaction() && !wasInTransaction
	if err != nil {
		return err
	}
	l.renamed = l.renamed || e.plan.Renames
	return run(c, sqlconn.Statement{
		SQL: e.plan.SQL, Args: e.Args, Long: true, Script: e.IsScript(), Commits: e.plan.Commits,
		Once: !e.prepared && !e.plan.Cache || !e.Is(Data) || !l.cacheFits(),
	})
}

// finish takes the request's error, and commits a wrapped request that has
// none. It returns the error to report, and whether that is easily missed.
func (e *execution) finish(err error) (easilyMissed bool, _ error) {
	defer e.stop()
	c := e.callback.lease.Conn
	if err == nil && e.plan.EndsQuietly {
		if err = c.Interruption(); err != nil && e.plan.Commits && !e.plan.OnlyReads {
			err = partlyStored{err}
		}
	}
	completed := err == nil
	if completed && e.wrapped {
		err = c.Commit()
	}
	c.Unwatch()
	if e.plan.Settle != nil {
		err = e.plan.Settle(err)
	}
	easilyMissed = err != nil && e.WantsRows && e.isEasilyMissed(completed)
	if err != nil && (e.afterStored || e.plan.PartlyStored != nil && e.plan.PartlyStored()) {
		err = asPartlyStored(err)
	}
	if c.InTransaction() && !e.wrapped && errors.Is(err, contracts.ErrOutcomeUnknown) {
		e.callback.lease.doubt = err
	}
	e.cleanUp(err)
	return easilyMissed, err
}

// exec sends a request whose rows are of no interest, and finishes it.
func (e *execution) exec() (result sqlconn.Result, err error) {
	err = e.send(func(c *sqlconn.Conn, statement sqlconn.Statement) (err error) {
		result, err = c.Result(statement)
		return err
	})
	if err == nil {
		_, err = e.finish(nil)
	}
	return result, err
}

// isEasilyMissed reports whether the application may take a failed query for stored, because
// it has had the rows that it wanted, and few programs look at what Rows.Close returns.
func (e *execution) isEasilyMissed(completed bool) bool {
	switch ended := e.ctx.Err(); {
	case !e.wrapped && !e.plan.Commits: // the transaction's commit will fail
		return false
	case ended == nil:
		return true
	case e.wrapped && completed: // the context stopped only the commit, which is no loss to a query that only read
		return e.callback.lease.session.HasWritten(&e.Request)
	case !e.Is(Select):
		return true
	default: // To cancel a SELECT is a way to stop reading. If database/sql sees the context, it reports a deadline itself.
		return !e.Abandonable && errors.Is(ended, context.DeadlineExceeded)
	}
}

// cleanUp leaves the connection ready for the next attempt or request.
func (e *execution) cleanUp(err error) {
	l := e.callback.lease
	if e.wrapped {
		l.Conn.Rollback() // unless it has committed
	} else if err != nil {
		l.Conn.Abort(err)
	}
	if !l.Conn.InTransaction() {
		l.session.Finish(&e.Request, err)
	}
}

// partlyStored is the failure of SQL that may have committed a part of its work. It does
// not match its cause's error of package contracts, since that would mean "not stored".
type partlyStored struct{ cause error }

func asPartlyStored(err error) error {
	if errors.Is(err, contracts.ErrOutcomeUnknown) {
		return err
	}
	return partlyStored{err}
}

func (e partlyStored) Error() string {
	return fmt.Sprintf("%v: what came before the failure may be stored: %v", contracts.ErrOutcomeUnknown, e.cause)
}

func (e partlyStored) Unwrap() []error {
	kinds := []error{contracts.ErrOutcomeUnknown}
	for _, ending := range []error{context.Canceled, context.DeadlineExceeded} {
		if errors.Is(e.cause, ending) {
			kinds = append(kinds, ending)
		}
	}
	return kinds
}

func (e partlyStored) As(target any) bool { return errors.As(e.cause, target) }
