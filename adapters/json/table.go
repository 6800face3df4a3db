package json

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/btree"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

const treeDegree = 16

// row is the state of one key. It never changes once it is in a table.
type row struct {
	key string // as encodeKey gives it
	// text is the record, as JSON. It is empty if there is none.
	text string
	// filed is the record that the file holds, if the journal has changed it.
	filed *string
	// offset is that of the file's record in the table's source.
	offset int
}

// inFile returns the record that the collection's file holds for the key.
func (r *row) inFile() string {
	if r.filed != nil {
		return *r.filed
	}
	return r.text
}

// table is a collection's content: its file, with the journal applied. Readers
// share one without a lock. Whoever has the turn may change a clone of it.
type table struct {
	path string
	// source is the file's text, of which the unchanged rows are parts.
	source    string
	newline   string
	spellings record.Spellings

	rows *btree.BTreeG[*row]
	// keys reads the keys, for whoever has the turn.
	keys    *record.Object
	uniques []uniqueIndex
	// size is that of the file that a fold would write.
	size int64
	// lastKey is the highest integer key that the collection has held.
	lastKey int64
}

func newTable(path string, codec *record.Codec) *table {
	t := &table{path: path, keys: codec.NewObject(), rows: newRows(), spellings: record.Spellings{}}
	t.setSource("")
	return t
}

func newRows() *btree.BTreeG[*row] {
	return btree.NewG(treeDegree, func(a, b *row) bool { return a.key < b.key })
}

// setSource gives an empty table the text that its rows will come from.
func (t *table) setSource(source string) {
	t.source, t.newline = source, syntax.Newline(source)
	t.size = int64(len("[]") + 2*len(t.newline))
}

// clone is cheap: the trees copy a node when they first change it.
func (t *table) clone() *table {
	c := *t
	c.rows, c.uniques = t.rows.Clone(), slices.Clone(t.uniques)
	for i := range c.uniques {
		c.uniques[i].holders = c.uniques[i].holders.Clone()
	}
	return &c
}

// find returns a key's row, which has no text if no record has the key.
func (t *table) find(key string) *row {
	absent := &row{key: key}
	if found, ok := t.rows.Get(absent); ok {
		return found
	}
	return absent
}

// put replaces a row's record, without a check. Empty text deletes it.
func (t *table) put(old *row, text string) {
	next := &row{key: old.key, text: text, filed: old.filed, offset: old.offset}
	if next.filed == nil {
		next.filed = &old.text
	}
	t.rows.ReplaceOrInsert(next)
	t.size += t.sizeOf(text) - t.sizeOf(old.text)
	for i := range t.uniques {
		t.uniques[i].move(old.key, old.text, text)
	}
}

// sizeOf returns the room that a record takes in the file.
func (t *table) sizeOf(text string) int64 {
	if text == "" {
		return 0
	}
	return int64(len(syntax.Indent) + syntax.IndentedLen(text, t.newline) + len(",") + len(t.newline))
}

// noteKey keeps a key from ever being generated.
func (t *table) noteKey(key adapters.Key) {
	if len(key) == 1 && key[0].Kind() == adapters.KindInt {
		t.lastKey = max(t.lastKey, key[0].Int())
	}
}

// keyOf reads, notes and encodes the key of a record.
func (t *table) keyOf(text string) (string, error) {
	var buffer [4]adapters.Value
	key := adapters.Key(buffer[:0])
	t.keys.Load(text)
	for i, column := range t.keys.Schema.Columns[:t.keys.Schema.KeyColumns] {
		value, err := t.keys.Value(i)
		if err == nil && (!t.keys.Has(i) || value.IsNull()) {
			err = syntax.Errorf(contracts.ErrCorrupt, 0, "the record has no %q, which is its key (field %s)", column.Name, column.Field)
		}
		if fault, ok := errors.AsType[*syntax.Error](err); ok {
			fault.Kinds = fileOrStruct
			return "", fault
		}
		key = append(key, value)
	}
	t.noteKey(key)
	return encodeKey(key), nil
}

// fileOrStruct are the kinds of an error that may be the file's fault or the struct's.
var fileOrStruct = []error{contracts.ErrCorrupt, contracts.ErrSchema}

// keyNames returns the names of a schema's key columns.
func keyNames(schema *adapters.Schema) []string {
	names := make([]string, schema.KeyColumns)
	for i := range names {
		names[i] = schema.Columns[i].Name
	}
	return names
}

func sameNames(a, b []string) bool {
	return slices.EqualFunc(a, b, func(x, y string) bool { return x == y || record.Fold(x) == record.Fold(y) })
}

// encodeKey returns a string that sorts as the key does.
func encodeKey(key adapters.Key) string {
	var buffer [64]byte
	return string(adapters.AppendValues(buffer[:0], key...))
}

// showKey words an encoded key for a message.
func showKey(encoded string) string {
	values, _ := adapters.DecodeValues(nil, []byte(encoded)) // encodeKey made it
	parts := make([]string, len(values))
	for i, value := range values {
		parts[i] = fmt.Sprintf("%.100s", value)
	}
	return strings.Join(parts, ", ")
}

// place words where a part of a row's record is.
func (t *table) place(r *row, offset int) string {
	if r.filed != nil {
		return fmt.Sprintf("%s, pending record %s", t.path, showKey(r.key))
	}
	return t.path + ", " + syntax.Position(t.source, r.offset+offset)
}

// placed adds the place to an error about a row's record.
func (t *table) placed(r *row, err error) error {
	if fault, ok := errors.AsType[*syntax.Error](err); ok && fault.Place == "" {
		fault.Place = t.place(r, fault.Offset)
	}
	return err
}
