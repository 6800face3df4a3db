package locking

import (
	"database/sql"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
)

// Held is what the policy knows about one transaction.
type Held struct {
	Isolation sql.IsolationLevel
	// LocksNames means that the adapter reports QuestionLocks.
	LocksNames bool
	// KeepsRowLocks means that going back to a savepoint frees no row, as in the adapter's report.
	KeepsRowLocks bool
	// PassesSnapshot means that, whatever the isolation level, a read shows all that the last holder of a name has stored.
	PassesSnapshot bool
	// Asked is nil unless the transaction may run again.
	Asked *Asked

	some       bool // a rollback would lose something
	blocks     bool // others may have to wait for the transaction
	settled    bool // it can no longer change its snapshot
	prelocked  bool // it has locked the rows of Asked
	savepoints int  // made for queries
	depth      int  // savepoints that are open

	// last is the latest row in lock order that may be locked.
	last     row
	lastRoom [1]adapters.Value // spares its key an allocation
	// claimed holds the collections in which a query has skipped locked rows.
	claimed  []*collection.Collection
	names    []heldName
	reserved int
	sharing  sharing
	gaveWay  bool // a request has failed rather than wait
	// lostPrelock means that the transaction was a deadlock's victim while it locked the rows of Asked.
	lostPrelock bool
	// lostWrite means that the database chose it as a deadlock's victim during a write.
	lostWrite bool
	// inserted is the collection that it has last added to, or nil.
	inserted *collection.Collection
	// epoch rises whenever raw SQL may have taken locks or changed which table a collection means.
	epoch int
}

type heldName struct {
	name
	depth, epoch int // those of the transaction when the name was locked
}

// fixedSnapshot reports whether all reads see the store as of one moment. No
// row can then appear or move during a wait, and no wait brings newer data.
func (h *Held) fixedSnapshot() bool { return h.Isolation > sql.LevelReadCommitted }

// readsSnapshot reports whether a read that follows a wait for a name would miss what its holder has stored.
func (h *Held) readsSnapshot() bool { return h.fixedSnapshot() && !h.PassesSnapshot }

// Inherit records that the transaction is part of an application's, which may have any locks, and its snapshot.
func (h *Held) Inherit(isolation sql.IsolationLevel) {
	h.Isolation, h.some, h.blocks, h.settled = isolation, true, true, true
	h.RanSQL()
}

// Read records a call to the adapter.
func (h *Held) Read() { h.settled = true }

// Add records that a call has locked, written, or run the application's SQL.
func (h *Held) Add() { h.some = true }

// Wrote records that a call may have written.
func (h *Held) Wrote() { h.blocks = true }

// LostWrite records that the database has chosen the transaction as a deadlock's victim during a write.
func (h *Held) LostWrite() { h.lostWrite = true }

// RanSQL records that the application's SQL has run, or is about to. It does nothing on nil.
func (h *Held) RanSQL() {
	if h != nil {
		h.epoch++
	}
}

// Push records a new savepoint.
func (h *Held) Push() { h.depth, h.settled = h.depth+1, true }

// Release records that the newest savepoint is dropped, and its locks are kept.
func (h *Held) Release() {
	h.depth--
	for i := range h.names {
		h.names[i].depth = min(h.names[i].depth, h.depth)
	}
}

// RollBack records that the newest savepoint is dropped, and its names are freed.
func (h *Held) RollBack() {
	h.depth--
	h.names = slices.DeleteFunc(h.names, func(n heldName) bool { return n.depth > h.depth })
	if h.epoch > 0 { // settings are taken back too
		h.epoch++
	}
}

// Clear records that the transaction starts afresh.
func (h *Held) Clear() {
	*h = Held{Isolation: h.Isolation, LocksNames: h.LocksNames, KeepsRowLocks: h.KeepsRowLocks, Asked: h.Asked, depth: h.depth, settled: h.depth > 0}
}

// ask records that a row is about to be locked. Another attempt would claim other rows, so it has no use for those that were claimed.
func (h *Held) ask(c *collection.Collection, key adapters.Key, shared bool) {
	if !slices.Contains(h.claimed, c) {
		h.Asked.addRow(c, key, shared)
	}
}

// hold records that a row is locked.
func (h *Held) hold(c *collection.Collection, key adapters.Key) {
	if h.last.key == nil {
		h.last.key = h.lastRoom[:]
	}
	if h.blocks = true; h.isPastLast(c, key) {
		h.last = row{collection: c, key: append(h.last.key[:0], key...)}
	}
}

func (h *Held) isPastLast(c *collection.Collection, key adapters.Key) bool {
	return h.last.collection == nil || compareRows(row{collection: c, key: key}, h.last) >= 0
}

// waitForRow says how to wait for a row.
func (h *Held) waitForRow(c *collection.Collection, key adapters.Key) adapters.Wait {
	if h.LocksNames && (h.epoch > 0 || !h.isPastLast(c, key)) {
		return adapters.WaitOutOfOrder
	}
	return adapters.WaitInOrder
}

// waitForName says how to wait for a name. Names come before all rows in the lock order.
func (h *Held) waitForName(inOrder bool) adapters.Wait {
	switch {
	case h.readsSnapshot() && h.settled:
		return adapters.WaitNever
	case h.readsSnapshot():
		return adapters.WaitBeforeSnapshot
	case h.blocks && !inOrder:
		return adapters.WaitOutOfOrder
	}
	return adapters.WaitInOrder
}

// reserve records that some keys are reserved.
func (h *Held) reserve(keys int) { h.reserved, h.blocks = h.reserved+keys, h.blocks || keys > 0 }

// find returns the held name that is as good as n, or nil.
func (h *Held) find(n name) *heldName {
	for i := range h.names {
		if h.names[i].covers(n) {
			return &h.names[i]
		}
	}
	return nil
}

// has reports whether a name is sure to be locked.
func (h *Held) has(n name) bool {
	held := h.find(n)
	return held != nil && held.epoch == h.epoch
}

func (h *Held) addName(n name) {
	if held := h.find(n); held != nil {
		held.epoch = h.epoch
	} else {
		h.names = append(h.names, heldName{n, h.depth, h.epoch})
	}
	h.blocks = true
}

// note returns the error of a request, and records whether the request has given way.
func (h *Held) note(wait adapters.Wait, err error) error {
	h.gaveWay = h.gaveWay || wait == adapters.WaitOutOfOrder && errors.Is(err, contracts.ErrDeadlock) ||
		wait == adapters.WaitNever && errors.Is(err, contracts.ErrConflict)
	return err
}
