package sqlstore

import (
	"fmt"
	"hash/maphash"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxUnlocked is the most unlocked rows that are remembered for a table. Past it, all the table's rows count as unlocked.
const maxUnlocked = 1 << 16

var errNeverLocked = fmt.Errorf("%w: the role may not update the row, so it was read without a lock, and cannot be written without a token",
	contracts.ErrConstraint)

// unlockedRows holds the rows that a transaction was asked to lock and could only read. The caller takes them for
// locked, and might delete one that has changed since, because a role may have the right to delete but not to lock.
type unlockedRows struct {
	hashes map[string]map[uint64]struct{} // of keys, by table
}

func hashOf(key adapters.Key) (hash uint64) {
	for _, v := range key {
		hash = hash*31 + maphash.Comparable(seed, v)
	}
	return hash
}

// note records how a row was read. It does nothing on nil.
func (u *unlockedRows) note(t *sqltable.Table, key adapters.Key, locked bool) {
	if u == nil || locked && u.hashes == nil {
		return
	}
	switch hashes := u.hashes[t.Quoted]; {
	case len(hashes) > maxUnlocked:
	case locked:
		delete(hashes, hashOf(key))
	case hashes != nil:
		hashes[hashOf(key)] = struct{}{}
	case u.hashes != nil:
		u.hashes[t.Quoted] = map[uint64]struct{}{hashOf(key): {}}
	default:
		u.hashes = map[string]map[uint64]struct{}{t.Quoted: {hashOf(key): {}}}
	}
}

// refusal returns an error if an operation would replace or delete an unlocked row without checking a token.
func (u *unlockedRows) refusal(t *sqltable.Table, op *adapters.Op) error {
	if u == nil || u.hashes == nil || isChecked(op) || op.Action == adapters.Insert || t.Unlockable && op.Action != adapters.Delete {
		return nil
	}
	hashes := u.hashes[t.Quoted]
	if _, unlocked := hashes[hashOf(op.Key())]; unlocked || len(hashes) > maxUnlocked {
		return errNeverLocked
	}
	return nil
}
