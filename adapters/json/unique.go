package json

import (
	"fmt"
	"slices"
	"strings"

	"github.com/google/btree"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// uniqueIndex finds the records that hold a value. It reads their text, so it
// also binds the writes of a struct that does not declare it.
type uniqueIndex struct {
	object  *record.Object
	columns []int
	holders *btree.BTreeG[holder]
	// clashes counts the holders that are not the only one of their value. Only
	// a hand edit, or a program that does not know the index, makes any.
	clashes int
}

type holder struct{ value, key string }

// addUnique indexes the table's records, unless it has such an index already.
func (t *table) addUnique(codec *record.Codec, columns []int) {
	u := uniqueIndex{object: codec.NewObject(), columns: columns}
	if slices.ContainsFunc(t.uniques, func(known uniqueIndex) bool { return known.names() == u.names() }) {
		return
	}
	u.holders = btree.NewG(treeDegree, func(a, b holder) bool {
		order := strings.Compare(a.value, b.value)
		return order < 0 || order == 0 && a.key < b.key
	})
	t.rows.Ascend(func(r *row) bool {
		u.move(r.key, "", r.text)
		return true
	})
	t.uniques = append(t.uniques, u)
}

// checkFree returns ErrDuplicate if a record would take another's unique value.
func (t *table) checkFree(key, text string) error {
	for i := range t.uniques {
		u := &t.uniques[i]
		if other, taken := u.otherHolder(holder{u.valueOf(text), key}); taken {
			return fmt.Errorf("%w: key %s has the same %s", contracts.ErrDuplicate, showKey(other), u.names())
		}
	}
	return nil
}

// checkUniques reports two stored records that share a unique value.
func (t *table) checkUniques() error {
	for i := range t.uniques {
		u := &t.uniques[i]
		if u.clashes == 0 {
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
	for _, column := range u.columns {
		value, err := u.object.Value(column)
		if err != nil || value.IsNull() || !u.object.Has(column) {
			return ""
		}
		encoded = adapters.AppendValues(encoded, value)
	}
	return string(encoded)
}

func (u *uniqueIndex) names() string {
	names := make([]string, len(u.columns))
	for i, column := range u.columns {
		names[i] = fmt.Sprintf("%q", u.object.Schema.Columns[column].Name)
	}
	return strings.Join(names, " and ")
}
