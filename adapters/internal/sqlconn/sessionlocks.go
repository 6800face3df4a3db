package sqlconn

import "math"

// AllDepths is below the depth of every savepoint, and of the transaction itself, which is zero.
const AllDepths = math.MinInt

// SessionLocks is a dialect's record of locks that a transaction has taken, but that the database gives to the
// session. The connection frees them when the database frees the transaction's own: after the commit or the
// rollback, and at a rollback to a savepoint. Each has the depth, in [Conn.Savepoints], at which it was taken.
type SessionLocks interface {
	// Merge gives the depth to the locks that are deeper.
	Merge(depth int)
	// Free has run free the locks of that depth and deeper, if there are any. It forgets them unless run fails.
	Free(depth int, run func(sql string) error) error
}

// sessionLocks is what a connection knows of [SessionLocks].
type sessionLocks struct {
	record SessionLocks // nil until a lock is wanted
	// adopt is nil unless the connection is joined; see [Conn.LeaveLocksTo].
	adopt func(SessionLocks) (SessionLocks, error)
}

// SessionLocks returns the record of the open transaction, which is a new one from create if it has had none.
func (c *Conn) SessionLocks(create func() SessionLocks) (SessionLocks, error) {
	if c.locks.record != nil {
		return c.locks.record, nil
	}
	record := create()
	if c.locks.adopt != nil {
		c.stepOut() // adopt needs the application's transaction
		var err error
		if record, err = c.locks.adopt(record); err != nil {
			return nil, err
		}
		record.Merge(-1) // what an earlier Join has locked is not this one's to free
	}
	c.locks.record = record
	return record, nil
}

// LeaveLocksTo is for a joined connection, whose locks must last as long as the application's transaction.
// adopt is offered a new record. It returns that or an earlier one, which it frees once that transaction has ended.
func (c *Conn) LeaveLocksTo(adopt func(SessionLocks) (SessionLocks, error)) { c.locks.adopt = adopt }

func (l *sessionLocks) merge(depth int) {
	if l.record != nil {
		l.record.Merge(depth)
	}
}

// freeLocks follows a rollback to the savepoint of that depth, or with zero the end of the transaction.
func (c *Conn) freeLocks(depth int) error {
	if c.locks.record == nil {
		return nil
	}
	return c.locks.record.Free(depth, c.Run)
}

// endLocks follows the end of the connection's own transaction, as a call of its own. It cannot fail,
// since a commit stands whatever happens here: if the database does not confirm, the locks end with the session.
func (c *Conn) endLocks() {
	if c.locks.record == nil || c.locks.adopt != nil {
		return
	}
	if c.doDetached(rollbackTimeout, func(c *Conn) error { return c.freeLocks(0) }) != nil {
		c.health = broken
	}
	c.locks.record = nil
}
