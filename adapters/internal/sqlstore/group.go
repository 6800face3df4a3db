package sqlstore

import (
	"errors"
	"hash/maphash"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

const (
	// A group ends at either of these, which bound the memory of a statement.
	maxGroupOps   = 1 << 15
	maxGroupBytes = 8 << 20
	// largeGroup is the size from which a group's time is taken for work, not for waiting.
	largeGroup = 1000
)

// nextGroup takes from the start of rest the operations that may share a
// statement, and fails those among them that the table cannot hold.
func (w *writer) nextGroup(group []*adapters.Op, rest []adapters.Op) ([]*adapters.Op, []adapters.Op, error) {
	first := &rest[0]
	if w.table == nil || w.table.Schema != first.Schema {
		var err error
		if w.table, err = w.tables.table(w.conn, first.Schema); err != nil {
			return nil, nil, err
		}
	}
	var seen groupHashes
	for size := 0; len(rest) > 0 && len(group) < maxGroupOps && size < maxGroupBytes && !w.stopped(); rest = rest[1:] {
		op := &rest[0]
		if !alike(first, op) {
			break
		}
		op.Stored, op.Err, op.Result = false, nil, nil
		if misfit := w.table.Fit(op); misfit != nil {
			if len(group) > 0 && (w.req.StopAtFailure || !w.refreshed) {
				break // those before it go first
			}
			if !w.refreshed && !errors.Is(misfit, contracts.ErrNotFound) {
				// The column may have been widened since it was described.
				w.refreshed, w.table = true, nil
				_, err := w.tables.refresh(w.conn, op.Schema)
				return group, rest, err
			}
			w.fail(op, misfit)
			continue
		}
		if refusal := w.unlocked.refusal(w.table, op); refusal != nil && w.req.Selected == nil {
			if len(group) > 0 && w.req.StopAtFailure {
				break
			}
			w.fail(op, refusal)
			continue
		}
		if w.table.ChangesNothing(op) { // so there is no token, and the engine has locked the row
			op.Stored = true
			continue
		}
		if len(group) > 0 && w.db.Dialect.Traits().SetBased && w.collides(&seen, group, op) {
			break
		}
		group = append(group, op)
		for i := range op.Record {
			size += len(op.Record[i].Text())
		}
	}
	return group, rest, nil
}

func alike(a, b *adapters.Op) bool {
	return a.Schema == b.Schema && a.Action == b.Action && a.IfAbsent == b.IfAbsent &&
		a.GenerateKey == b.GenerateKey && isChecked(a) == isChecked(b)
}

// groupHashes holds hashes of the keys and unique values in a group. It is nil
// while the group's keys ascend and nothing else can collide.
type groupHashes map[uint64]struct{}

var seed = maphash.MakeSeed()

// collides reports whether op may touch the same row as one in a group that is not empty, or
// compete with it for a unique value. A set-based statement would not apply the two in order.
func (w *writer) collides(seen *groupHashes, group []*adapters.Op, op *adapters.Op) bool {
	var unique [][]int
	if op.Action == adapters.Insert && !w.req.StopAtFailure || op.IfAbsent {
		unique = w.table.Unique
	}
	if *seen == nil {
		if len(unique) == 0 && (op.GenerateKey || group[len(group)-1].Key().Compare(op.Key()) < 0) {
			return false
		}
		*seen = make(groupHashes, len(group))
		for _, earlier := range group {
			seen.add(w.table, earlier, unique)
		}
	}
	return seen.add(w.table, op, unique)
}

// add reports whether any of an operation's hashes was there already.
func (r groupHashes) add(t *sqltable.Table, op *adapters.Op, unique [][]int) (repeated bool) {
	mix := func(hash uint64, v adapters.Value) uint64 { return hash*31 + maphash.Comparable(seed, v) }
	note := func(hash uint64) {
		before := len(r)
		r[hash] = struct{}{}
		repeated = repeated || len(r) == before
	}
	if !op.GenerateKey && !t.DefaultsKey(op) {
		note(hashOf(op.Key()))
	}
	defaulted := t.Defaulted(op)
	for number, columns := range unique {
		hash, null := uint64(number)+1, false
		for _, i := range columns {
			fresh := i == 0 && op.GenerateKey || defaulted.Has(i) && t.Columns[i].Stored.Default != sqltable.ConstantDefault
			hash, null = mix(hash, op.Record[i]), null || fresh || op.Record[i].IsNull() && !defaulted.Has(i)
		}
		if !null {
			note(hash)
		}
	}
	return repeated
}
