package mylend

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

// rollBack ends a transaction and begins no other, whatever completion_type is.
const rollBack = "ROLLBACK AND NO CHAIN NO RELEASE"

// refuseCommit is for a statement inside a transaction. Its error is also ErrNotSupported, because other databases would run it.
func refuseCommit(s *sqllend.Statement, e effects) error {
	if !e.has(commits) {
		return nil
	}
	return fmt.Errorf("%w: %w: %.40s inside a transaction, where the server may take it for a commit; send it outside",
		contracts.ErrInvalid, contracts.ErrNotSupported, strings.ToUpper(strings.TrimSpace(s.Words[0]+" "+s.Words[1])))
}

// ownTransaction follows the transactions that an application begins and ends by its own statements.
type ownTransaction struct {
	// open means that it has sent BEGIN.
	open bool
	// unsure means that statements may wait for a COMMIT all the same, as they do without autocommit.
	unsure bool
	// failure is why the transaction was rolled back, until the application ends it too.
	failure error
}

func (t *ownTransaction) mayBeOpen() bool { return t.open || t.unsure }

// admit refuses a statement that would commit without being asked to, or in the place of a transaction that is gone.
func (t *ownTransaction) admit(text sqllend.Text, e effects) error {
	if failure := t.failure; failure != nil {
		if text.Has(sqllend.Ends) {
			t.failure = nil
		}
		if !text.Has(sqllend.RollsBack) {
			return fmt.Errorf("the transaction has ended, and takes nothing but ROLLBACK: %w", failure)
		}
	}
	switch {
	case !t.open || len(text.Statements) == 0:
		return nil
	case text.Has(sqllend.Begins) && !text.Has(sqllend.Ends):
		e = commits
	}
	return refuseCommit(&text.Statements[0], e)
}

// after takes note of how a statement has ended.
func (t *ownTransaction) after(c *sqlconn.Conn, text sqllend.Text, e effects, err error) {
	switch {
	case err == nil && text.Has(sqllend.Controls):
		t.open = text.Has(sqllend.Begins)
	case err != nil && t.mayBeOpen() && c.Dialect().AfterFailure() != sqlconn.TxOpen:
		if t.fail(c, err); text.Has(sqllend.Ends) {
			t.failure = nil
		}
	}
	t.unsure = t.unsure || e.has(defers)
}

// fail ends what the server may have left of a transaction.
func (t *ownTransaction) fail(c *sqlconn.Conn, failure error) {
	t.open, t.failure = false, failure
	if c.Aside(cleanUpTimeout, func(c *sqlconn.Conn) error { return c.Run(rollBack) }) != nil {
		c.Drop()
	}
}
