package sqlstore

import "github.com/repokit/repokit/adapters/internal/sqltable"

// An application's transaction may be above READ COMMITTED only because that is its server's default, and its snapshot may be older than
// a lock on a name. Where locking reads give the latest rows, such a transaction waits for names like any other, and from then on all its reads lock.
// That holds whatever level the session has, since the transaction may have been begun at another, which such a server does not tell.

// LatestReader is a table of a database with [Traits.IsolatesByLocks].
type LatestReader interface {
	// Latest returns what ends a query to make it read the rows as they are now, with a leading space.
	Latest() string
}

// PassesSnapshot reports whether the transaction's reads show all that the last holder of a name has stored. The engine looks for this method.
func (t joinedTx) PassesSnapshot() bool { return t.store.db.Dialect.Traits().IsolatesByLocks }

// passesSnapshot reports whether a read has to lock, in order to see the latest rows.
func (s session) passesSnapshot() bool {
	return s.hasNames && s.conn.Joined() && s.db.Dialect.Traits().IsolatesByLocks
}

// latest returns what ends a query that would otherwise lock nothing.
func (s session) latest(t *sqltable.Table) string {
	if reader, ok := t.Statements.(LatestReader); ok && s.passesSnapshot() {
		return reader.Latest()
	}
	return ""
}
