package model

import (
	"maps"

	"github.com/repokit/repokit/contracts"
)

// member is a row of either table of a family. A group's parent is another group, and so is an item's.
type member struct {
	ID      int
	Parent  *int
	Amount  int
	Version int64 `concurrency:"token"`
}

type table int

const (
	groups table = iota
	items
)

func (t table) GoString() string { return [...]string{"groups", "items"}[t] }

type memberKey struct {
	table table
	id    int
}

// memberRow has a revision in place of a token, whose values are the triggers' business. No revision is used twice.
type memberRow struct{ parent, amount, revision int }

func rowOf(m *member) (r memberRow) {
	if r.amount = m.Amount; m.Parent != nil {
		r.parent = *m.Parent
	}
	return r
}

// family is the reference: two tables under the rules of a schema, written one row at a time.
type family struct {
	schema    familySchema
	rows      map[memberKey]memberRow
	revisions map[*member]int // of the program's structs; 0 for one that was never stored
	serial    int
}

func (f *family) clone() family {
	return family{f.schema, maps.Clone(f.rows), maps.Clone(f.revisions), f.serial}
}

// memberWrite is a call on one table. A Mutate adds 1 to the amount, and sets the parent if it is given one.
type memberWrite struct {
	call[member, int]
	table     table
	newParent *int
}

func (w memberWrite) deletes() bool {
	return w.op == contracts.OpDelete || w.op == contracts.OpDeleteByKey
}

// descends reports whether one group is below another.
func (f *family) descends(id, ancestor int) bool {
	parent := f.rows[memberKey{groups, id}].parent
	return parent != 0 && (parent == ancestor || f.descends(parent, ancestor))
}

// apply makes the write, or else changes nothing and returns the kind of its error.
func (f *family) apply(w memberWrite) error {
	key := memberKey{w.table, w.key}
	row, stored := f.rows[key]
	held := f.revisions[w.entity]
	switch {
	case w.op == contracts.OpAdd && stored:
		return contracts.ErrDuplicate
	case w.op == contracts.OpAdd, w.op == contracts.OpUpsert && held == 0:
	case !stored && w.op != contracts.OpUpsert:
		return contracts.ErrNotFound
	case w.entity != nil && held != row.revision:
		return contracts.ErrConflict
	}
	switch w.op {
	case contracts.OpDelete, contracts.OpDeleteByKey:
		return f.remove(key)
	case contracts.OpMutate:
		if row.amount++; w.newParent != nil {
			row.parent = *w.newParent
		}
		return f.put(key, row)
	}
	err := f.put(key, rowOf(w.entity))
	if err == nil {
		f.revisions[w.entity] = f.rows[key].revision
	}
	return err
}

// refresh ends a batch. The struct that last wrote a row gets what later items' triggers have done to it.
func (f *family) refresh(writes []memberWrite, errs []error) {
	last := map[memberKey]memberWrite{}
	for i, err := range errs {
		if err == nil {
			last[memberKey{writes[i].table, writes[i].key}] = writes[i]
		}
	}
	for key, w := range last {
		if row, stored := f.rows[key]; stored && w.entity != nil {
			f.revisions[w.entity] = row.revision
		}
	}
}

func (f *family) revise(key memberKey, row memberRow) {
	f.serial++
	row.revision = f.serial
	f.rows[key] = row
}

func (f *family) put(key memberKey, row memberRow) error {
	parentKey := memberKey{groups, row.parent}
	parent, found := f.rows[parentKey]
	if row.parent != 0 && !found {
		return contracts.ErrConstraint
	}
	f.revise(key, row)
	if found && key.table == items && f.schema.itemsCount {
		parent.amount++
		f.revise(parentKey, parent)
	}
	return nil
}

func (f *family) remove(key memberKey) error {
	before := f.clone()
	delete(f.rows, key)
	for childKey, child := range before.rows {
		if key.table != groups || child.parent != key.id {
			continue
		}
		var err error
		switch f.schema.onDelete[childKey.table] {
		case "CASCADE":
			err = f.remove(childKey)
		case "SET NULL":
			child.parent = 0
			if f.rows[childKey] = child; f.schema.tokens.onUpdate != "" && !f.schema.silentCascades {
				f.revise(childKey, child)
			}
		default:
			err = contracts.ErrConstraint
		}
		if err != nil {
			*f = before
			return err
		}
	}
	return nil
}

// removeAll removes as many of the rows as any order would, and returns how many are left.
func (f *family) removeAll(keys []memberKey) (left int) {
	for range keys {
		left = 0
		for _, key := range keys {
			if _, stored := f.rows[key]; stored && f.remove(key) != nil {
				left++
			}
		}
	}
	return left
}
