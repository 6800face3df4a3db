package sqlstore

import (
	"cmp"
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// The engine looks for these methods on behalf of its receipts.

// FullName returns a name for a prepared collection that means the same table under any search path,
// so that an application's SQL cannot redirect receipts.
func (s *Store) FullName(schema *adapters.Schema) string {
	table, _ := s.catalogue.last(schema)
	return cmp.Or(table.FullName, schema.Collection)
}

// HadRawSavepoint reports whether the application's SQL has dealt with savepoints, and so may have undone any write.
func (t *tx) HadRawSavepoint() bool { return t.lease.HasSent(sqllend.Savepoint) }

// InsertInline is Write for one insert whose values may appear in the text of SQL.
// Where nothing can be prepared, that saves a round trip.
func (t *tx) InsertInline(ctx context.Context, req adapters.WriteRequest) error {
	return t.write(ctx, req, true)
}

// WatchCommit returns when ctx ends, or the server is not seen to be working on the commit. It runs beside Commit.
func (t *tx) WatchCommit(ctx context.Context) {
	if watch := t.store.db.WatchCommit; watch != nil {
		watch(ctx, t.lease.Conn)
	}
}
