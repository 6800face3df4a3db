package json

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/google/btree"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/journal"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// uniqueIndex finds the records that hold a value. It reads their text and is
// declared in the journal, so it also binds structs and programs that do not know it.
type uniqueIndex struct {
	columns journal.Index
	object  *record.Object
	holders *btree.BTreeG[holder]
	// clashes counts the holders that are not the only one of their value, as after a hand edit.
	clashes int
}

type holder struct{ value, key string }

// uniquesOf returns the unique indexes that a schema declares. One with decimals
// comes twice: for their text, and for the numbers that they spell.
func uniquesOf(schema *adapters.Schema) (indexes []journal.Index) {
	for _, index := range schema.Indexes {
		if !index.Unique {
			continue
		}
		var columns, numbers journal.Index
		for _, i := range index.Columns {
			c := schema.Columns[i]
			columns = append(columns, journal.Column{Name: c.Name, Kind: c.Kind})
			numbers = append(numbers, journal.Column{Name: c.Name, Kind: c.Kind, Decimal: c.Decimal})
		}
		if indexes = append(indexes, columns); !slices.Equal(columns, numbers) {
			indexes = append(indexes, numbers)
		}
	}
	return indexes
}

// rules returns the table's last key, and its unique indexes but for those given.
func (t *table) rules(known []journal.Index) journal.Rules {
	rules := journal.Rules{LastKey: t.lastKey}
	for _, u := range t.uniques {
		if !slices.ContainsFunc(known, func(index journal.Index) bool { return slices.Equal(index, u.columns) }) {
			rules.Unique = append(rules.Unique, u.columns)
		}
	}
	return rules
}

// addUniques builds those of the indexes that the table lacks.
func (t *table) addUniques(indexes []journal.Index) {
	for _, columns := range indexes {
		if !slices.ContainsFunc(t.uniques, func(u uniqueIndex) bool { return slices.Equal(u.columns, columns) }) {
			t.uniques = append(t.uniques, t.newUnique(columns))
		}
	}
}

func (t *table) newUnique(columns journal.Index) uniqueIndex {
	schema := &adapters.Schema{KeyColumns: len(columns)} // so that a number reads the same in any spelling
	for _, column := range columns {
		schema.Columns = append(schema.Columns, adapters.Column{Name: column.Name, Kind: column.Kind, Decimal: column.Decimal, Nullable: true})
	}
	u := uniqueIndex{columns: columns, object: record.NewCodec(schema).NewObject()}
	u.holders = btree.NewG(treeDegree, func(a, b holder) bool {
		order := strings.Compare(a.value, b.value)
		return order < 0 || order == 0 && a.key < b.key
	})
	t.rows.Ascend(func(r *row) bool {
		u.move(r.key, "", r.text)
		return true
	})
	return u
}

// checkFree returns ErrDuplicate if a record would take another's unique value.
func (t *table) checkFree(schema *adapters.Schema, old *row, text string) error {
	for i := range t.uniques {
		u := &t.uniques[i]
		value := u.valueOf(text)
		if other, taken := u.otherHolder(holder{value, old.key}); taken && value != u.valueOf(old.text) {
			return fmt.Errorf("%w by key %s", u.duplicate(schema), showKey(other))
		}
	}
	return nil
}

// duplicate returns the index's error. The journal keeps no name for it, so one that only another struct declares is named after its columns.
func (u *uniqueIndex) duplicate(schema *adapters.Schema) *contracts.DuplicateError {
	var columns []string
	for _, column := range u.columns {
		columns = append(columns, column.Name)
	}
	duplicate := schema.Duplicate(columns...)
	duplicate.Index = cmp.Or(duplicate.Index, strings.Join(columns, "_"))
	return duplicate
}

// checkUniques reports two stored records that share a unique value.
func (t *table) checkUniques() error {
	for i := range t.uniques {
		u := &t.uniques[i]
		if u.clashes == 0 || u.comparesNumbers() {
			continue
		}
		var first, second holder
		u.holders.Ascend(func(next holder) bool {
			first, second = second, next
			return first.value != second.value
		})
		return &syntax.Error{
			Kinds: fileOrStruct,
			Place: t.place(t.find(second.key), 0),
			Cause: fmt.Sprintf("keys %s and %s have the same %s, which must be unique; change one (the other is at %s)",
				showKey(first.key), showKey(second.key), u.names(), t.place(t.find(first.key), 0)),
		}
	}
	return nil
}

// comparesNumbers reports whether the index has decimals. Records that hold one number in
// different spellings may be in the file by right, from a writer that compares text.
func (u *uniqueIndex) comparesNumbers() bool {
	return slices.ContainsFunc(u.columns, func(column journal.Column) bool { return column.Decimal })
}

// move follows a change of one record's text.
func (u *uniqueIndex) move(key, oldText, newText string) {
	from, to := holder{u.valueOf(oldText), key}, holder{u.valueOf(newText), key}
	if from == to {
		return
	}
	if _, shared := u.otherHolder(from); shared {
		u.clashes--
	}
	if _, shared := u.otherHolder(to); shared {
		u.clashes++
	}
	u.holders.Delete(from)
	if to.value != "" {
		u.holders.ReplaceOrInsert(to)
	}
}

func (u *uniqueIndex) otherHolder(h holder) (key string, found bool) {
	if h.value == "" {
		return "", false
	}
	u.holders.AscendGreaterOrEqual(holder{value: h.value}, func(next holder) bool {
		key, found = next.key, next.value == h.value && next.key != h.key
		return next == h
	})
	return key, found
}

// valueOf encodes a record's indexed columns. It is empty, and collides with
// nothing, if one is NULL, missing, or an error to read.
func (u *uniqueIndex) valueOf(text string) string {
	var buffer [64]byte
	encoded := buffer[:0]
	u.object.Load(text)
	for column := range u.columns {
		value := u.object.ValueOrNull(column)
		if value.IsNull() {
			return ""
		}
		encoded = adapters.AppendValues(encoded, value)
	}
	return string(encoded)
}

func (u *uniqueIndex) names() string {
	names := make([]string, len(u.columns))
	for i, column := range u.columns {
		names[i] = fmt.Sprintf("%q", column.Name)
	}
	return strings.Join(names, " and ")
}
