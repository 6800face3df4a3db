package sqlconn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/contracts"
)

// Step is one statement of a [Conn.Batch]. Its text must not end in a comment. It must
// not come from [Conn.Statement], whose statements share one buffer of arguments.
type Step struct {
	Statement
	// Each takes the statement's rows, which it may not keep. It is nil only if there can be none.
	Each func(row []driver.Value) error

	rejection error // the error of Each
}

// Command returns a step that has neither arguments nor rows, and runs unprepared.
func Command(sql string) Step { return Step{Statement: Statement{SQL: sql, Once: true}} }

// Select returns a step that has no arguments, and runs unprepared.
func Select(sql string, each func(row []driver.Value) error) Step {
	return Step{Statement: Statement{SQL: sql, Once: true}, Each: each}
}

// Deliver is how a driver passes on a row. Once Each has failed, the rest are dropped.
func (s *Step) Deliver(row []driver.Value) {
	if s.rejection == nil {
		s.rejection = s.Each(row)
	}
}

// WrongServerError is returned by a step's Each to give up a connection that leads to a server which must
// not be used. If the batch was the first thing that an idle connection ran, its work starts over on another.
type WrongServerError struct{ Reason error }

func (e WrongServerError) Error() string {
	return fmt.Sprintf("%v: %v", contracts.ErrUnavailable, e.Reason)
}

func (e WrongServerError) Unwrap() []error { return []error{contracts.ErrUnavailable, e.Reason} }

// Batch runs steps in order, in as few round trips as the driver can, and stops at the first that fails.
//
// It returns how many have succeeded, so after an error steps[done] is the step that failed. If the connection
// is lost, or the driver does not report its progress, a later step of the same round trip may have failed instead.
// An error of Each does not stop the steps that were sent with it. Outside a
// transaction, a failure may undo the earlier steps of its round trip.
func (c *Conn) Batch(steps ...Step) (done int, err error) {
	unverified := c.unverified
	for err == nil && done < len(steps) {
		rest := steps[done:]
		n := c.driver.BatchSize(rest)
		switch step := &rest[0]; {
		case n > 1:
			n, err = c.runTogether(rest[:n])
			done += n
			continue
		case step.Each != nil:
			err = c.Query(step.Statement, step.Each)
		default:
			_, err = c.send(&step.Statement, exec)
		}
		if err == nil {
			done++
		}
	}
	if _, wrong := errors.AsType[WrongServerError](err); wrong {
		c.health, c.unverified = broken, unverified
	}
	return done, err
}

func (c *Conn) runTogether(steps []Step) (done int, err error) {
	if err := c.refusal(); err != nil {
		return 0, err
	}
	var whole Statement
	for i := range steps {
		steps[i].rejection = nil
		whole.Commits, whole.Long = whole.Commits || steps[i].Commits, whole.Long || steps[i].Long
	}
	c.unverified = c.unverified && !whole.Commits
	if done, err = c.driver.Batch(c.watch.driverContext(c.stopsByContext(&whole)), steps); err != nil {
		return done, c.fail(err, whole.Commits)
	}
	c.unverified = false
	if whole.Commits {
		if err := c.committed(); err != nil {
			return slices.IndexFunc(steps, func(s Step) bool { return s.Commits }), err
		}
	}
	for i := range steps {
		if steps[i].rejection != nil {
			return i, steps[i].rejection
		}
	}
	return done, nil
}
