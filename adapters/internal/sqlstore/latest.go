package sqlstore

import (
	"database/sql"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// LatestReader is a [RowLocker] whose database can read past a transaction's snapshot.
type LatestReader interface {
	// Latest returns what ends a query to make it read the rows as they are now, with a leading space.
	Latest() string
}

// latest returns what ends a count or a sum. An application's transaction may be at REPEATABLE READ only because that is the
// server's default, and its snapshot may be older than the lock on the question. A check must see what the last holder has stored.
func (s session) latest(t *sqltable.Table) string {
	if reader, ok := t.Statements.(LatestReader); ok && s.hasNames && s.conn.Joined() && s.conn.Isolation() == sql.LevelRepeatableRead {
		return reader.Latest()
	}
	return ""
}
