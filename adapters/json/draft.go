package json

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/journal"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/contracts"
)

// draft is a table with changes that are not stored yet. Dropping it undoes them.
type draft struct {
	collection *collection
	base       *snapshot
	table      *table
	changed    []string // keys, perhaps more than once

	// Scratch space, kept from one operation to the next.
	object *record.Object
	stored adapters.Record
	text   []byte
}

func newDraft(c *collection, base *snapshot) *draft {
	return &draft{collection: c, base: base, table: base.table.clone()}
}

// apply carries out one operation, or else changes nothing and says why.
func (d *draft) apply(op *adapters.Op, codec *record.Codec) error {
	if d.object == nil || d.object.Codec != codec {
		d.object, d.stored = codec.NewObject(), make(adapters.Record, len(op.Schema.Columns))
	}
	if op.GenerateKey {
		if limit := op.Schema.Columns[0].Max; d.table.lastKey >= limit {
			return fmt.Errorf("%w: the keys are used up: field %s holds at most %d", contracts.ErrConstraint, op.Schema.Columns[0].Field, limit)
		}
		op.Record[0] = adapters.Int(d.table.lastKey + 1)
	}
	old := d.table.find(encodeKey(op.Key()))
	stored, err := d.readToCheck(op, old)
	if err != nil {
		return d.table.placed(old, err)
	}
	if !op.Check(stored) {
		return op.Err
	}
	if op.Action == adapters.Delete {
		d.put(old, "")
		return nil
	}
	if err := d.store(old, d.object, op.Record); err != nil {
		return err
	}
	d.table.noteKey(op.Key())
	return nil
}

// readToCheck reads only what the operation looks at, so that a record with a
// value that does not fit can still be overwritten or deleted.
func (d *draft) readToCheck(op *adapters.Op, old *row) (stored adapters.Record, err error) {
	d.object.Load(old.text)
	if old.text == "" {
		return nil, nil
	}
	clear(d.stored)
	token := op.Schema.Token
	switch {
	case op.Where != nil:
		err = d.object.Read(d.stored)
	case token != nil && (op.Action == adapters.Upsert || !op.Expect.IsNull()):
		d.stored[token.Column], err = d.object.Value(token.Column)
	}
	return d.stored, err
}

// store merges values into a row's record, which object has loaded.
func (d *draft) store(old *row, object *record.Object, values adapters.Record) (err error) {
	t := d.table
	if d.text, err = object.AppendMerged(d.text[:0], values, t.spellings); err != nil {
		return t.placed(old, err)
	}
	text := string(d.text)
	if err := t.checkFree(object.Schema, old, text); err != nil {
		return err
	}
	if growth := t.sizeOf(text) - t.sizeOf(old.text); growth > 0 && t.size+growth > d.collection.maxSize {
		return d.collection.tooLarge()
	}
	d.put(old, text)
	return nil
}

func (d *draft) put(old *row, text string) {
	d.table.put(old, text)
	d.changed = append(d.changed, old.key)
}

// entry returns the journal's entry for the changes.
func (d *draft) entry() (journal.Entry, error) {
	schema := d.table.keys.Schema
	slices.Sort(d.changed)
	keys := slices.Compact(d.changed)
	entry := journal.Entry{Key: keyNames(schema), Changes: make([]journal.Change, 0, len(keys))}
	for _, key := range keys {
		r := d.table.find(key)
		if d.table.keys.DecimalKey && d.table.keys.Respells(d.base.table.find(key).text, r.text) { // a reader must see that it is gone
			entry.Changes = append(entry.Changes, journal.Change{Was: r.inFile(), Gone: r.text})
		}
		change := journal.Change{Was: r.inFile(), Now: r.text}
		if r.inFile() == "" && r.text == "" {
			values, err := adapters.DecodeValues(nil, []byte(key))
			if err != nil {
				return entry, err
			}
			d.table.keys.Load("")
			if d.text, err = d.table.keys.AppendMerged(d.text[:0], values, nil); err != nil {
				return entry, err
			}
			change.Gone = string(d.text)
		}
		entry.Changes = append(entry.Changes, change)
	}
	return entry, nil
}
