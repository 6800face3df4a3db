package sqllend

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// run is one statement of the application's, from its sending to its last row.
//
// Any statement may write, so one outside a transaction counts as a commit. Where
// its error would not tell what is stored, it is wrapped in a transaction of its own.
type run struct {
	*session
	loan *loan
	ctx  context.Context
	stop func()

	text     text
	args     []driver.NamedValue
	prepared bool
	// query means that the statement's rows are wanted, and exposed that database/sql
	// may close them and report the context's error, whatever has become of the statement.
	query, exposed bool

	wrapped bool
	commits bool // it is stored if it succeeds
	// completed means that it ran to its end, and writeUndone that it had written when its context kept it from committing.
	completed, writeUndone bool
	// committed, if not nil, tells after a failure whether a part may be stored all the same.
	committed func() bool
}

// send has do run the statement. Unless it fails, finish must follow.
func (r *run) send(do func(sqlconn.Statement) error) error {
	r.watch()
	err := r.setUp()
	if err == nil {
		err = do(r.statement())
	}
	if err != nil && r.wrapped && r.server != nil {
		err = r.sendUnwrapped(err, do)
	}
	if err != nil {
		return r.finish(err)
	}
	return nil
}

// sendUnwrapped sends a statement again if it failed only because it was wrapped, and so has stored nothing.
func (r *run) sendUnwrapped(failure error, do func(sqlconn.Statement) error) error {
	needs, inSteps := r.server.NeedsAutocommit(failure)
	// Arguments take two messages, between which a pooler may change the session.
	if !needs || r.pooling == Pooled && len(r.args) > 0 {
		return failure
	}
	r.rest(failure)
	r.wrapped = false
	r.watch()
	if err := r.leaveTransactions(); err != nil {
		return err
	}
	if inSteps {
		r.committed = perhaps
	}
	return do(r.statement())
}

func (r *run) watch() {
	r.conn.Watch(r.ctx, sqlconn.Call{LockTimeout: r.loan.lockTimeout, Locks: r.text.mayLock()})
}

// setUp sends what has to come before the statement.
func (r *run) setUp() error {
	c, t := r.conn, r.text
	if t.has(command.isUnusual) {
		c.Retire()
	}
	if t.has(command.addsAction) {
		r.loan.lease.addedAction = true
	}
	if t.has(command.usesSavepoint) {
		c.AbandonReleased()
	}
	r.unprepared = r.unprepared || t.mayRename(r.args)

	note := func() error { return r.note(t.sql, r.args) }
	switch {
	case c.InTransaction() && !t.isSelect():
		return inOrder(note, c.LimitLockWait, r.enforceReadOnly)
	case c.InTransaction():
		return inOrder(note, c.LimitLockWait)
	case r.ownTx:
		return inOrder(func() error { return r.refuseAbortedCommit(t) }, note, r.readyCommit)
	case r.server != nil && !t.isScript() && t.has(command.isForTransaction): // wrapped, it would succeed and be undone
		return fmt.Errorf("%w: %s needs a transaction", contracts.ErrInvalid, strings.ToUpper(t.commands[0].word(0)))
	}
	if err := r.repin(); err != nil {
		return err
	}
	switch r.wrapped = r.needsTransaction(); {
	case r.wrapped && r.pooling != NotPooled: // only in a transaction do the guard and the statement meet the same session
		return inOrder(r.wrap, note)
	case r.wrapped:
		return inOrder(note, r.wrap)
	case c.Stateless():
		return note()
	}
	return inOrder(note, c.LimitLockWait)
}

// readyCommit sends what has to come before a COMMIT that stands alone. A script has that put into it.
func (r *run) readyCommit() error {
	if r.server == nil || r.text.isScript() || !r.text.has(command.commits) || r.server.BeforeCommit() == "" {
		return nil
	}
	return r.conn.Run(r.server.BeforeCommit())
}

func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// needsTransaction decides on wrapping a statement that is in no transaction.
func (r *run) needsTransaction() bool {
	t := r.text
	switch {
	case t.has(command.controls):
		return false
	case r.server == nil:
		// SQLite keeps what a statement did before OR FAIL stopped it, and commits as
		// rows are closed, also after an error. The driver closes those of a script unseen.
		return t.isData() || r.query && t.isAllData()
	case r.conn.Stateless() && (len(r.args) > 0 || t.isData() || r.server.BeforeCommit() != ""):
		return true
	}
	return r.pooling != NotPooled || r.exposed || t.has(command.runsProcedure)
}

func (r *run) wrap() error {
	if r.server == nil {
		return r.conn.BeginDeferred()
	}
	return r.conn.Begin(adapters.BeginRequest{})
}

// statement returns what is to be sent, and records how it may commit.
func (r *run) statement() sqlconn.Statement {
	c, t := r.conn, r.text
	r.commits = !c.InTransaction() && (!r.ownTx || t.has(command.commits) || r.server == nil && t.has(command.usesSavepoint))
	s := sqlconn.Statement{
		SQL: t.sql, Args: r.args, Long: true, Script: t.isScript(), Commits: r.commits,
		Once: !r.prepared || r.unprepared || !t.isData(),
	}
	switch script := r.loan.lease.Script; {
	case r.pinned && t.has(command.controls):
		s.SQL = t.pinned(r.ownTx)
	case r.server == nil && len(t.commands) == 1:
		s.SQL = t.sql[:t.commands[0].end] // the driver takes a comment after a semicolon for the statement whose rows are wanted
	case s.Script && script != nil:
		c.Retire()
		s.SQL = script(s.SQL, r.loan.lockTimeout)
	}
	if r.commits && s.Script && r.server != nil && r.server.BeforeCommit() != "" {
		s.SQL = t.syntax.read(s.SQL).beforeCommits(r.server.BeforeCommit())
	}
	if r.commits && s.Script && r.server == nil {
		r.committed = watchCommits(c)
	} else if r.commits && t.commitsMidway() {
		r.committed = perhaps
	}
	return s
}

func perhaps() bool { return true }

// finish takes the statement's error, and returns the one to report.
func (r *run) finish(err error) error {
	defer r.stop()
	if r.completed = err == nil; r.completed && r.wrapped {
		err = r.conn.Commit()
	}
	if err != nil && lacksArguments(err) {
		err = fmt.Errorf("%w: %w", contracts.ErrInvalid, err)
	}
	r.rest(err)
	if err != nil && r.committed != nil && r.committed() && !errors.Is(err, contracts.ErrOutcomeUnknown) {
		return partlyStored{err}
	}
	return err
}

// rest ends an attempt, and leaves the connection ready for the next.
func (r *run) rest(err error) {
	c := r.conn
	c.Unwatch()
	if r.wrapped {
		r.writeUndone = r.query && r.completed && c.InTransaction() && r.ctx.Err() != nil && r.hasWritten()
		c.Rollback()
	} else if err != nil {
		c.Abort(err)
	}
	if !c.InTransaction() {
		r.follow(r.text, err)
	}
}

func (r *run) hasWritten() (written bool) {
	if r.server == nil {
		return !r.text.isSelect() // SQLite has no function that writes
	}
	r.tidy(func() { written = r.server.HasWritten(r.conn) })
	return written
}

// partlyStored is the failure of SQL that may have committed a part of its work. It
// does not match the error of package contracts that its cause does, which would mean "not stored".
type partlyStored struct{ cause error }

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
