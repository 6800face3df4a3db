// Package undo keeps the undo log of an application's transaction. The database
// takes back rows; this log takes back what happened in memory. It does no I/O.
//
// After a rollback to a [Mark]:
//
//   - Every struct that was written since has its old token and key again.
//   - Every entity that was read since, and holds work that is now undone, can no longer be written.
//   - Every entity that was logged since with mayLoseLock (see [Log.Read]) is known to have lost its lock.
//
// [Attempts] spans the logs of a transaction that runs more than once.
package undo

import (
	"slices"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// Log is the undo log of one attempt. Its zero value is empty. It serves one
// goroutine at a time, except where a method says otherwise.
type Log struct {
	actions []func(outcomeUnknown bool)
	writes  writes
	copies  copies

	// structs is held to restore the application's structs, and by other goroutines to read them.
	structs  sync.Mutex
	attempts *Attempts // nil unless the transaction may run again; guarded by structs
}

// Mark is a place in a log. The zero Mark is its start.
type Mark struct{ actions, writes, copies int }

// Mark returns the present place.
func (l *Log) Mark() Mark { return Mark{len(l.actions), l.writes.mark(), l.copies.count} }

// OnRollBack adds a way to take back what a call has done outside the store.
func (l *Log) OnRollBack(undo func(outcomeUnknown bool)) { l.actions = append(l.actions, undo) }

// RollBack undoes all that was logged since a mark, the newest first. If the
// commit's outcome is unknown, structs keep their generated keys, to be looked up by.
func (l *Log) RollBack(mark Mark, outcomeUnknown bool) {
	l.structs.Lock()
	defer l.structs.Unlock()
	for _, undo := range slices.Backward(l.actions[mark.actions:]) {
		undo(outcomeUnknown)
	}
	l.actions = l.actions[:mark.actions]
	l.writes.truncate(mark.writes)
	l.copies.rollBack(mark, outcomeUnknown)
}

// BetweenRollBacks lets any goroutine read from a struct that a rollback may be restoring.
func (l *Log) BetweenRollBacks(read func() any) any {
	l.structs.Lock()
	defer l.structs.Unlock()
	return read()
}

// Wrote logs an operation that the adapter has applied.
func (l *Log) Wrote(c *collection.Collection, op *adapters.Op) {
	l.writes.add(c.TableID(op.Key()), op.GenerateKey)
}

// WroteUnseen logs a write that may have changed any entity, as a trigger or raw SQL may.
func (l *Log) WroteUnseen() { l.writes.add(anyEntity, false) }

// WroteSince reports whether a write since the mark still stands.
func (l *Log) WroteSince(mark Mark) bool { return l.Writes() > mark.writes }

// Writes returns the number of writes that stand. They have the positions from 1 to that number.
func (l *Log) Writes() int { return len(l.writes.entries) }

// LastWrite returns the position of the last write to an entity, or zero.
func (l *Log) LastWrite(c *collection.Collection, key adapters.Key) int {
	return l.writes.latestOf(c.TableID(key))
}

// LastUnseenWrite returns the position of the last [Log.WroteUnseen], or zero.
func (l *Log) LastUnseenWrite() int { return l.writes.latestOf(anyEntity) }

// Read logs an entity that is being handed to the application, decoded from the
// record. mayLoseLock means that it has no token, and that a rollback may free its lock.
func (l *Log) Read(c *collection.Collection, record adapters.Record, entity any, mayLoseLock bool) {
	if written, keyMade := l.writes.last(c, c.Schema.Key(record)); written > 0 || mayLoseLock {
		l.copies.add(entityCopy{collection: c, written: written, keyMade: keyMade}, record, entity)
	}
}

// Reads returns how many entities the log has ever followed.
func (l *Log) Reads() int { return l.copies.count }

// LostLock reports whether a rollback, in this attempt or an earlier one, has freed the lock of an entity without a token.
func (l *Log) LostLock(entity any) bool {
	return l.copies.lostLocks != nil && l.copies.lostLocks.Has(entity)
}
