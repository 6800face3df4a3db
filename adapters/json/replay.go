package json

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/repokit/repokit/adapters/json/internal/journal"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// replay applies the journal's data from the cursor on, and moves the cursor.
//
// A change applies if the file's record is the one that its writer saw, or is
// already the new one, as after a crash in a fold. Anything else was put there
// by hand, and neither side may win.
func (t *table) replay(path string, cursor *journal.Cursor, data []byte) error {
	type lineChange struct {
		journal.Change
		line int
	}
	last := map[string]lineChange{}
	pending := func(key string) string {
		if change, found := last[key]; found || t.find(key).filed == nil {
			return change.Now
		}
		return t.find(key).text
	}
	key := keyNames(t.keys.Schema)
	err := cursor.Read(data, func(entry journal.Entry) error {
		if len(entry.Changes) > 0 && !sameNames(entry.Key, key) {
			return syntax.Errorf(contracts.ErrSchema, 0, "the pending writes have the key %q, and the struct has %q", entry.Key, key)
		}
		t.lastKey = max(t.lastKey, entry.LastKey)
		for _, change := range entry.Changes {
			key, err := t.keyOf(cmp.Or(change.Now, change.Was, change.Gone))
			if err != nil {
				return err
			}
			if t.keys.DecimalKey && t.keys.Respells(pending(key), change.Now) { // its writer took the key for text
				return syntax.Errorf(contracts.ErrSchema, 0, "two records spell the key %s differently; remove one, or give the key a string field", showKey(key))
			}
			last[key] = lineChange{change, cursor.Lines + 1}
		}
		return nil
	})
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		fault.Place = fmt.Sprintf("%s, line %d, column 1", path, cursor.Lines+1)
	}
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(last)) {
		old, change := t.find(key), last[key]
		if !syntax.Equal(old.inFile(), change.Was) && !syntax.Equal(old.inFile(), change.Now) {
			return t.editClash(old, path, change.line)
		}
		t.put(old, change.Now)
	}
	t.addUniques(cursor.Unique)
	return nil
}

func (t *table) editClash(r *row, journalPath string, line int) error {
	place, edit := t.path, "removed"
	if r.inFile() != "" {
		place, edit = t.place(&row{offset: r.offset}, 0), "edited"
	}
	return fmt.Errorf(`%w: %s: key %s was %s by hand while a write to it is pending in %s, line %d; `+
		`to keep both, put the record back as "was" has it there, close the store and edit again; `+
		`to give up all pending writes, delete the journal`,
		contracts.ErrCorrupt, place, showKey(r.key), edit, journalPath, line)
}
