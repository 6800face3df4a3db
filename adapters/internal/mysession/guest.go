package mysession

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// This file has the sessions that belong to an application: to its pool, or to its transaction.

// leaveTimeout is how long a server may take to give a session its settings back, before it is cut off.
const leaveTimeout = 2 * time.Second

// HostLink is a [Link] that an application owns.
type HostLink interface {
	Link
	// Inspect is the package's [Inspect], which it may answer from memory.
	Inspect(ctx context.Context) (Profile, Identity, error)
	// Status returns what the server said of the session's transaction in its last answer that was no error.
	Status() Status
}

// Status is the state of a session's transaction. It is zero if the driver does not tell.
type Status struct{ Known, Open, ReadOnly bool }

// Recall returns what [Inspect] has found for a connection, which may be another adapter's.
func Recall(c *sqlconn.Conn) (Profile, Identity, error) {
	if d, ok := c.Driver().(interface{ session() *Session }); ok {
		return d.session().profile, d.session().identity, nil
	}
	return Profile{}, Identity{}, fmt.Errorf("%w: the transaction is another kind of database's", contracts.ErrInvalid)
}

// Borrow returns the session of a connection from an application's pool. That gets its own settings back when it is closed.
func Borrow(ctx context.Context, link HostLink, opts Options) (*Session, error) {
	profile, identity, err := link.Inspect(ctx)
	if status := link.Status(); err == nil && (status.Open || !status.Known) {
		// The last user has left a transaction open, as any query does without autocommit. It must not be committed with the adapter's work.
		err = Exec(ctx, link, "ROLLBACK AND NO CHAIN NO RELEASE")
	}
	if err != nil {
		return nil, err
	}
	s := New(link, profile, identity, opts)
	s.turns.hosted, s.turns.inForce = slices.Concat(profile.Settings(), profile.TransactionSettings()), ofHost
	s.borrower = ctx
	return s, nil
}

// leave gives a session back its host's settings and drops the adapter's statements. It reports whether that has worked.
func (s *Session) leave(ctx context.Context, last bool) bool {
	defer time.AfterFunc(leaveTimeout, s.link.Sever).Stop()
	s.CloseStatements()
	err := s.turns.toHost(ctx, last)
	if err != nil { // it may have met a late interrupt
		err = s.turns.toHost(ctx, last)
	}
	return err == nil
}

// TxLink is the link of an application's transaction.
type TxLink interface {
	HostLink
	// Take keeps the application from using or ending the transaction until Give. Statements are sent only in between.
	Take() error
	Give()
	// RollBack ends the transaction, so that the application's later statements and its commit fail.
	RollBack()
}

var (
	errEndedBefore = fmt.Errorf("%w: the server has ended the transaction, after a deadlock or DDL", contracts.ErrInvalid)
	errEndedInside = fmt.Errorf("%w: %w: a statement that was sent through the transaction has ended it, by a deadlock or DDL",
		contracts.ErrOutcomeUnknown, contracts.ErrInvalid)
)

// joined is a [Session] in an application's transaction. It has the session to itself, with
// the adapter's settings, for one call at a time. In between, the application finds all as it left it.
type joined struct {
	*Session
	tx        TxLink
	entered   bool
	taken     bool
	checked   bool            // the transaction has been seen to be open since it was taken
	stoppable atomic.Bool     // it is taken, and its identity is known
	ctx       context.Context // that of the latest statement, for its values
}

var _ sqlconn.Guest = (*joined)(nil)

// Join returns the session of an application's transaction, and sends nothing. The link's Close must leave that open.
// The names of the user variables that the session uses start with scope, which no other that runs at the same time may have.
func Join(link TxLink, scope string, opts Options) (sqlconn.JoinedDriver, sqlconn.Dialect) {
	const roomForASavepoint = 1024
	j := &joined{Session: New(link, Profile{Server: mytext.Server{MaxPacket: roomForASavepoint}}, Identity{}, opts), tx: link}
	j.turns.prefix, j.turns.inForce, j.dialect.MayHideTables = j.turns.prefix+scope, ofHost, true
	return j, &j.dialect
}

func (j *joined) take(ctx context.Context) error {
	if j.ctx = ctx; !j.taken {
		if err := j.tx.Take(); err != nil {
			return err
		}
		j.taken, j.checked = true, false
		j.stoppable.Store(j.entered)
	}
	return nil
}

// Enter has nothing to restore at the end. The server does not tell a transaction's own level, so it gives the session's.
func (j *joined) Enter(c *sqlconn.Conn) (kind adapters.BeginRequest, _ []sqlconn.Step, err error) {
	ctx := c.Detached()
	if err := j.take(ctx); err != nil {
		return kind, nil, err
	}
	defer time.AfterFunc(sqlconn.JoinTimeout, j.link.Sever).Stop()
	profile, identity, err := j.tx.Inspect(ctx)
	if err != nil {
		return kind, nil, c.Fail(err)
	}
	if profile.Galera && j.Admit != nil {
		if err := j.Admit(ctx, j.link); err != nil {
			return kind, nil, err
		}
	}
	j.learn(profile, identity)
	j.turns.hosted = profile.Settings()
	row, err := QueryRow(ctx, j.link, "SELECT CAST(@@"+profile.transactionVariable("isolation")+" AS BINARY) LIMIT 1")
	if err != nil {
		return kind, nil, c.Fail(err)
	}
	if !j.isOpen(ctx) {
		return kind, nil, errEndedBefore
	}
	j.entered = true
	return adapters.BeginRequest{Isolation: isolationNamed(sqlconn.Text(row[0])), ReadOnly: j.isReadOnly(ctx)}, nil, nil
}

func isolationNamed(name string) sql.IsolationLevel {
	switch name {
	case "SERIALIZABLE":
		return sql.LevelSerializable
	case "REPEATABLE-READ":
		return sql.LevelRepeatableRead
	}
	return sql.LevelReadCommitted
}

// isOpen follows a statement that has succeeded. It asks an unknown driver by a savepoint, which lasts only in a transaction.
func (j *joined) isOpen(ctx context.Context) bool {
	if status := j.tx.Status(); status.Known {
		return status.Open
	}
	return Exec(ctx, j.link, "SAVEPOINT repokit_open") == nil && Exec(ctx, j.link, "RELEASE SAVEPOINT repokit_open") == nil
}

// isReadOnly asks an unknown driver by a statement that fails in any transaction, but for another reason in a read-only one.
func (j *joined) isReadOnly(ctx context.Context) bool {
	const inReadOnlyTransaction = 1792
	if status := j.tx.Status(); status.Known {
		return status.ReadOnly
	}
	return isError(j.link, Exec(ctx, j.link, "DROP TEMPORARY TABLE repokit_no_such_table"), inReadOnlyTransaction)
}

// Prepare lets no statement run once the transaction has ended, since it would commit itself.
func (j *joined) Prepare(ctx context.Context, sql string, cache bool) (sqlconn.Prepared, error) {
	if err := j.take(ctx); err != nil {
		return nil, err
	}
	if isAboutSavepoint(sql) && !j.turns.lent {
		return j.runner.Prepare(ctx, sql, false)
	}
	if err := j.turns.before(ctx, sql); err != nil {
		return nil, err
	}
	if j.checked = j.checked || j.isOpen(ctx); !j.checked {
		return nil, errEndedInside
	}
	return j.runner.Prepare(ctx, sql, cache)
}

// isAboutSavepoint knows the statements of package sqlconn that no setting bears on.
func isAboutSavepoint(sql string) bool {
	return strings.HasPrefix(sql, "SAVEPOINT ") || strings.HasPrefix(sql, "RELEASE SAVEPOINT ") || strings.HasPrefix(sql, "ROLLBACK TO ")
}

// StepOut implements [sqlconn.Guest]. It ends the application's transaction as soon as the server has.
func (j *joined) StepOut() { j.stepOut(false) }

func (j *joined) stepOut(last bool) {
	if !j.taken {
		return
	}
	j.stoppable.Store(false)
	ranStatements := j.turns.inForce != ofHost
	restored := j.leave(j.ctx, last)
	if !restored {
		j.link.Sever()
	}
	mayHaveEnded := j.tx.Status().Known || !j.checked || j.dialect.AfterFailure() != sqlconn.TxOpen
	ended := !restored || ranStatements && mayHaveEnded && !j.isOpen(j.ctx)
	j.taken = false
	if j.tx.Give(); ended {
		j.tx.RollBack()
	}
}

// Abandon implements [sqlconn.Guest].
func (j *joined) Abandon() { j.tx.RollBack() }

func (j *joined) Close(bool) {
	if j.turns.changed && j.take(j.ctx) == nil {
		j.stepOut(true)
	}
}

func (*joined) Ping(*sqlconn.Conn, time.Duration) error { return nil }

// awaitTurn keeps a second connection from mistaking a statement of the application's for the adapter's.
func (j *joined) awaitTurn(ctx context.Context) bool {
	for !j.stoppable.Load() && ctx.Err() == nil {
		sleep(ctx, time.Millisecond)
	}
	return ctx.Err() == nil
}

func (j *joined) AwaitsLock(ctx context.Context, presume bool) bool {
	return j.awaitTurn(ctx) && j.Session.AwaitsLock(ctx, presume)
}

func (j *joined) Cancel(ctx context.Context) bool { return !j.awaitTurn(ctx) || j.Session.Cancel(ctx) }
