package sqlstore

import (
	"database/sql"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// An application's transaction may be above READ COMMITTED only because that is its server's default, and its snapshot may be
// older than the lock on a question. Where the database allows it, such a transaction waits for the question, and then reads past its snapshot.

// LatestReader is a [RowLocker] whose locking reads, in an application's transaction, give the rows as they are now.
type LatestReader interface {
	// Latest returns what ends any other query to make it do so too, with a leading space.
	Latest() string
}

// latestReader returns nil unless checks on a table are to read past the snapshot. The table may be nil.
func latestReader(c *sqlconn.Conn, t *sqltable.Table) LatestReader {
	if t == nil || !c.Joined() || c.Isolation() <= sql.LevelReadCommitted {
		return nil
	}
	reader, _ := t.Statements.(LatestReader)
	return reader
}

// latest returns what ends a count or a sum.
func (s session) latest(t *sqltable.Table) string {
	if reader := latestReader(s.conn, t); reader != nil && s.hasNames {
		return reader.Latest()
	}
	return ""
}
