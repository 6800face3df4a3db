package sqlconn

import (
	"database/sql"

	"github.com/repokit/repokit/adapters"
)

// Isolation returns the level of the open transaction. It may be zero for READ COMMITTED.
func (c *Conn) Isolation() sql.IsolationLevel { return c.tx.isolation }

// Restart has the database roll the transaction back and begin it again, at some level and with the same savepoints. To all
// others it stays the same transaction, so it must have written nothing. What the session holds for it is kept. eager is as in [TxOptions].
func (c *Conn) Restart(level sql.IsolationLevel, eager bool) error {
	if c.Joined() {
		return errNotOurs
	}
	if err := c.refusal(); err != nil {
		return err
	}
	opts := TxOptions{BeginRequest: adapters.BeginRequest{ReadOnly: c.tx.readOnly, Isolation: level}, Eager: eager}
	steps := c.dialect.Begin(append(c.steps[:0], Command("ROLLBACK")), opts)
	for depth := range c.tx.depth {
		steps = append(steps, Command(c.savepoint(depth+1)))
	}
	c.tx.isolation, c.tx.held = level, c.tx.depth
	_, err := c.Batch(steps...)
	if err != nil { // there may be no transaction, so not even a rollback to a savepoint may make it usable
		c.Abort(err)
		c.health = broken
	}
	return err
}
