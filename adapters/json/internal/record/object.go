package record

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
)

// Object is one JSON object, seen through a codec. One goroutine may use it for
// many objects in turn. Its errors are [*syntax.Error], with offsets in the object.
type Object struct {
	*Codec
	text  string
	slots []slot // by column
}

// slot is the member that holds a column, if its Value is not empty.
type slot struct {
	syntax.Member
	// rival is a member that makes the match ambiguous, if its Name is not empty.
	rival syntax.Member
}

// NewObject returns an object without members.
func (c *Codec) NewObject() *Object {
	return &Object{Codec: c, slots: make([]slot, len(c.Schema.Columns))}
}

// Load turns to another object's text. Empty text has no members.
func (o *Object) Load(text string) {
	o.text = text
	clear(o.slots)
	if text == "" {
		return
	}
	next := 0 // members mostly come in the columns' order
	for member := range syntax.Members(text) {
		if next < len(o.slots) && member.Name == o.quoted[next] {
			o.claim(next, member)
		} else {
			o.match(member)
		}
		next++
	}
}

func (o *Object) match(member syntax.Member) {
	name, _ := syntax.Unquote(member.Name)
	if column, ok := o.exact[name]; ok {
		o.claim(column, member)
		return
	}
	var buffer [64]byte
	columns := o.loose[string(appendFolded(buffer[:0], name))]
	if len(columns) == 1 {
		o.claim(columns[0], member)
		return
	}
	for _, column := range columns {
		o.slots[column].rival = member
	}
}

func (o *Object) claim(column int, member syntax.Member) {
	switch slot := &o.slots[column]; {
	case slot.Value == "":
		slot.Member = member
	case member.Name == o.quoted[column]:
		slot.Member, slot.rival = member, slot.Member
	default:
		slot.rival = member
	}
}

// Has reports whether the object has a member for the column, null or not.
func (o *Object) Has(column int) bool { return o.slots[column] != slot{} }

// Value reads a column. A missing member is zero, or NULL if the column can hold that.
func (o *Object) Value(column int) (adapters.Value, error) {
	if err := o.ambiguity(column); err != nil {
		return adapters.Value{}, err
	}
	slot, c := &o.slots[column], &o.Schema.Columns[column]
	if slot.Value == "" {
		return c.Zero, nil
	}
	value, err := o.decode(column)
	if err == nil && value.IsNull() && !c.Nullable && (o.Schema.Token == nil || o.Schema.Token.Column != column) {
		err = errNull
	}
	if err != nil {
		return value, syntax.Errorf(contracts.ErrSchema, slot.Offset,
			"column %q does not fit field %s (%s): %v", c.Name, c.Field, c.Kind, err)
	}
	return value, nil
}

// ValueOrNull reads a column for an index, which cannot refuse a record. What
// is missing or does not fit is NULL, and of two members the exact name wins.
func (o *Object) ValueOrNull(column int) adapters.Value {
	if o.slots[column].Value != "" {
		if value, err := o.decode(column); err == nil {
			return value
		}
	}
	return adapters.Value{}
}

// Read fills a record with the first columns, as many as it has room for.
func (o *Object) Read(record adapters.Record) (err error) {
	for column := 0; column < len(record) && err == nil; column++ {
		record[column], err = o.Value(column)
	}
	return err
}

func (o *Object) ambiguity(column int) error {
	slot, name := &o.slots[column], o.Schema.Columns[column].Name
	switch {
	case slot.rival.Name == "":
		return nil
	case len(o.loose[o.folded[column]]) > 1:
		return syntax.Errorf(contracts.ErrCorrupt, slot.rival.Offset,
			"%.70s could be column %q or another; spell it exactly", slot.rival.Name, name)
	}
	return syntax.Errorf(contracts.ErrCorrupt, slot.rival.Offset,
		"both %.70s and %.70s could be column %q; remove one", slot.Name, slot.rival.Name, name)
}

// AppendMerged appends the object with the record's values in it. Members keep
// their order and names, and the spelling of each value that reads the same;
// unmapped ones stay. A missing member stays missing if it reads as the new value.
func (o *Object) AppendMerged(dst []byte, record adapters.Record, spellings Spellings) (_ []byte, err error) {
	dst = append(dst, '{')
	if o.text != "" {
		if dst, err = o.appendPresent(dst, record); err != nil {
			return nil, err
		}
	}
	for column, value := range record {
		if err := o.ambiguity(column); err != nil {
			return nil, err
		}
		if o.Has(column) || o.text != "" && value == o.Schema.Columns[column].Zero {
			continue
		}
		if dst, err = o.appendValue(appendName(dst, o.spell(column, spellings)), column, value); err != nil {
			return nil, err
		}
	}
	return append(dst, '}'), nil
}

func (o *Object) appendPresent(dst []byte, record adapters.Record) (_ []byte, err error) {
	for member := range syntax.Members(o.text) {
		dst = appendName(dst, member.Name)
		column := slices.IndexFunc(o.slots, func(s slot) bool { return s.Offset == member.Offset })
		if column < 0 || o.holds(column, record[column]) {
			dst = syntax.AppendCompact(dst, member.Value)
		} else if dst, err = o.appendValue(dst, column, record[column]); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// holds reports whether a column's member already reads as the value.
func (o *Object) holds(column int, value adapters.Value) bool {
	stored := o.slots[column].Value
	if value.Kind() == adapters.KindJSON {
		return syntax.Check(value.Text()) == nil && syntax.Equal(stored, compact(value.Text()))
	}
	old, err := o.decode(column)
	return err == nil && (old == value || o.isDecimalNumber(column) && decimal.Canonical(old.Text()) == value.Text())
}

func (o *Object) appendValue(dst []byte, column int, value adapters.Value) ([]byte, error) {
	if o.isDecimalNumber(column) { // the program that wrote a number expects one
		if number, ok := asNumber(value.Text()); ok {
			return append(dst, number...), nil
		}
	}
	c := &o.Schema.Columns[column]
	dst, err := encode(dst, c, value)
	if err != nil {
		return nil, fmt.Errorf("%w: field %s: %w", contracts.ErrInvalid, c.Field, err)
	}
	return dst, nil
}

func appendName(dst []byte, quoted string) []byte {
	if dst[len(dst)-1] != '{' {
		dst = append(dst, ',')
	}
	return append(append(dst, quoted...), ':')
}
