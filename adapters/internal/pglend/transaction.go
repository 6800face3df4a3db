package pglend

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// This file follows the transactions that an application begins and ends by its
// own statements. database/sql's drivers do not pass on the server's transaction status.

// Finish works out whether the request has left the application in a transaction.
func (s *session) Finish(req *sqllend.Request, err error) {
	s.failed = err != nil
	switch {
	case !req.Has(sqllend.Controls):
	case err == nil:
		s.ownTx = openAfter(s.ownTx, req.Statements...)
	case s.ownTx || s.pinned || req.Has(sqllend.Begins):
		s.cleanUp(func() { s.afterFailedControl(req) })
	}
	if s.pinned && !s.ownTx {
		s.cleanUp(s.unpin)
	}
}

// openAfter tells whether a transaction is open after the statements, given whether one was before.
func openAfter(open bool, statements ...sqllend.Statement) bool {
	for _, s := range statements {
		open = s.Has(sqllend.Begins) || open && !s.Has(sqllend.Ends)
	}
	return open
}

// commitsInside reports whether a text that starts inside the application's transaction commits
// anything: by a COMMIT, or by statements after a ROLLBACK, which the server commits at the end of the text.
func commitsInside(t sqllend.Text) bool {
	return t.Has(sqllend.Commits) || !openAfter(true, t.Statements...) && !t.Statements[len(t.Statements)-1].Has(sqllend.RollsBack)
}

// afterFailedControl asks the server, since there is no telling how many of the request's statements have run.
func (s *session) afterFailedControl(req *sqllend.Request) {
	switch status := s.status(); {
	case status == sqlconn.TxNone && s.pinned: // the pooler has taken the session
		s.ownTx, s.pinned, s.guard = false, false, nil
	case status == sqlconn.TxNone:
		s.ownTx = false
	case status == sqlconn.TxOpen && s.pinned: // no statement has run
	case status == sqlconn.TxAborted && req.Is(sqllend.Commits):
		s.rollBack() // as a COMMIT that fails does
	case s.ownTx || req.Has(sqllend.Begins):
		s.ownTx = true
	default:
		s.rollBack()
	}
}

// status asks for the state of the session's transaction. Without an answer, it is taken to be aborted.
func (s *session) status() sqlconn.TxStatus {
	const noActiveTransaction = "25P01"
	err := s.conn.Run("SAVEPOINT repokit; RELEASE repokit")
	if err == nil {
		return sqlconn.TxOpen
	}
	if e, ok := s.ServerError(err); ok && e.State == noActiveTransaction {
		return sqlconn.TxNone
	}
	return sqlconn.TxAborted
}

// rollBack ends the application's transaction.
func (s *session) rollBack() {
	sql := "ROLLBACK"
	if s.pinned {
		sql = rollBackPinned
	}
	s.ownTx = s.conn.Run(sql) != nil
}

// refuseAbortedCommit fails a COMMIT that the server would answer with a rollback and no error.
func (s *session) refuseAbortedCommit(req *sqllend.Request) error {
	if !s.failed || len(req.Statements) == 0 || !req.Statements[0].Has(sqllend.Commits) {
		return nil
	}
	if err := s.conn.Run("SELECT 1"); err != nil {
		s.rollBack()
		return fmt.Errorf("the transaction was rolled back, because a statement in it had failed: %w", err)
	}
	return nil
}

// readyCommit sends [Server.BeforeCommit] ahead of a COMMIT that stands alone. A script gets it from insertBeforeCommits.
func (s *session) readyCommit(req *sqllend.Request) error {
	if !req.Is(sqllend.Commits) || s.BeforeCommit() == "" {
		return nil
	}
	return s.conn.Run(s.BeforeCommit())
}

// insertBeforeCommits puts SQL before each statement that may commit: a COMMIT, and the last statement of a script.
func insertBeforeCommits(t sqllend.Text, insert string) string {
	sql := t.SQL
	for i, s := range slices.Backward(t.Statements) {
		if s.Has(sqllend.Commits) || t.IsScript() && i == len(t.Statements)-1 && !s.Has(sqllend.Controls) {
			sql = sql[:s.Start] + insert + sql[s.Start:]
		}
	}
	return sql
}
