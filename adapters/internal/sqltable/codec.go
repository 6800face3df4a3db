package sqltable

import (
	"database/sql/driver"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/query"
)

// Codec is the way to keep one field in one column.
type Codec struct {
	// Read is the expression to select.
	Read string
	// Type is the SQL type of the column's arguments, for [Syntax.Placeholder].
	Type string
	// Convert, if not nil, converts an argument for storing, where the database does not do so by itself.
	Convert func(operand string) string
	// Equal holds the comparisons that together make exact equality. The first can use an index.
	Equal []Side
	// Alias, if set, finds the rows that hold a value in a second form, which Equal misses.
	Alias Side
	// Sort orders and compares as the field's values do.
	Sort Side
	// Text is the column as text that sorts by bytes.
	Text string
	// Charset is nil if the bytes of Text are UTF-8.
	Charset *Charset
	// Wide, if set, takes the place of Text in ordering against a value that Comparable refuses.
	Wide Side
	// Assert, if not empty, is a test that goes with each comparison and ordering of a decimal. It is
	// true for a row that holds a number or NULL, and makes the statement fail on any other row.
	Assert string
	// AssertUnequal is an Assert for inequality alone. It is for a column whose Sort fails on such a row, and whose Equal does not.
	AssertUnequal string
	// Identity, if not empty, is an expression that is the same for all spellings of a value. An index on it serves Equal.
	Identity string
	// Spellings is nil if the column's unique indexes see which values are equal.
	Spellings *Spellings
	// Narrow, if not nil, is for a Sort that no index serves. It returns a rough test that
	// an index does serve, and that holds at least for all rows from v upwards, or downwards.
	Narrow func(s *sqlconn.Statement, v adapters.Value, up bool) string
	// Rough, if not nil, returns a test that an index serves, and that holds at least for the rows that
	// have v, or with OpHasPrefix start with it. It returns "" if there is none, or the exact test needs no help.
	Rough func(s *sqlconn.Statement, op query.Op, v adapters.Value) string
	// Order, if not nil, holds the terms of ORDER BY, where the database would not sort all of Sort's values rightly.
	Order []string
	// Sum is zero unless the database can add up the column exactly.
	Sum Sum

	// Native, if not nil, takes this codec's place in filters and orderings under [adapters.Schema.NativeComparison].
	// Its Equal and Sort are the column's own, which its ordinary indexes serve.
	Native *Codec
	// Hash is for a Native codec that takes different values for equal, on a database that locks questions.
	// It returns an integer expression that is the same for all such operands. table is quoted.
	Hash func(table, operand string) string
	// Approximate is for a Native codec whose argument may differ from the stored value that it was read from. It serves only orderings.
	Approximate bool

	// Encode makes an argument of a value that is not NULL. Store, if not nil,
	// does so in its place for a value that is written.
	Encode, Store func(adapters.Value) driver.Value
	// Fit, if not nil, says why the column cannot hold a value exactly.
	Fit func(adapters.Value) error
	// Valid, if not nil, says why a value makes no sense for the column's type. A filter with such a value is refused.
	Valid func(adapters.Value) error
	// Comparable, if not nil, reports whether Equal and Sort can take a value.
	// A value that they cannot take equals nothing, unless Growing is set.
	Comparable func(adapters.Value) bool
	// Nearest, if not nil, is given a value that Comparable refuses. It returns one that Comparable
	// takes, such that the column can hold nothing between the two, and says whether it is the lesser.
	// It returns the value itself if Sort can take it after all.
	Nearest func(adapters.Value) (near adapters.Value, below bool)
	// Growing means that the column may hold values that Comparable does not know, such as a label that an enum has gained.
	Growing bool
	// Single means that the field is a float32, so a stored float is read in single precision.
	Single bool
	// Parse, if not nil, reads a stored value that is not NULL, which Encode then spells as text.
	// Its error says why the field cannot hold the value.
	Parse func(stored driver.Value) (adapters.Value, error)
	// Step, if not zero, is the finest difference between two of the column's times or durations.
	Step time.Duration
	// Clock means that the column keeps a time of day, so the zero time is a value like any other: midnight.
	Clock bool
	// Zero, if not empty, is the constant for the field's zero value, in place of its [Syntax.Literal].
	Zero string
	// Respelled means that the database may keep a value in a spelling of its own, so a written row is read back.
	Respelled bool
	// Composite means that the database's IS NULL may hold for a value, such as one whose parts are NULL, so it is Text that is tested.
	Composite bool
	// ConvertKey, if not nil, is Convert for a key. It fails the statement if the database would respell the value.
	ConvertKey func(operand string) string
	// Same, if not nil, tests whether the stored value reads as a converted operand does. An
	// update then leaves the stored one, because it says more than the field can.
	Same func(operand string) string
	// Fragile means that an expression which chooses between the stored value and an operand may alter the former.
	// An update that keeps the value must then not name the column.
	Fragile bool
	// Element is set for an array column. It binds the operand of Has, the test that the array holds an element.
	Element *Column
	Has     func(operand string) string
	// Forms is nil if the column's type gives each value one stored form.
	Forms Forms
}

// Forms describes a column that stores each value in the form that its writer chose, such as text, a blob or a number.
type Forms interface {
	// Finds reports whether v, as an argument, equals the stored value that it was read from.
	Finds(c *Column, stored driver.Value, v adapters.Value) bool
	// Time reads a time that is stored as a number.
	Time(stored driver.Value) (time.Time, bool)
}

// Side is a column's side of a comparison.
type Side struct {
	Expr string
	// Via, if not nil, converts an argument before it is compared.
	Via func(operand string) string
	// Cast is set if Via only casts to this type, so that a dialect can cast a whole list at once.
	Cast string
	// Spell, if not nil, returns what to write for an operator such as " = ".
	Spell func(operator string) string
	// Indexed, if not nil, returns a test of equality with one operand that an index can serve.
	Indexed func(operand string) string
	// Behind, if not nil, is Indexed for a column that comes after others in its index. others is the test of those columns.
	Behind func(operand, others string) string
}

// Operand returns an argument as it is compared with the side.
func (s Side) Operand(argument string) string {
	if s.Via != nil {
		return s.Via(argument)
	}
	return argument
}

func (s Side) equals(argument string) string {
	if s.Indexed != nil {
		return s.Indexed(argument)
	}
	return s.Expr + s.Operator(" = ") + s.Operand(argument)
}

// Operator returns an operator, which is given with its spaces, as it is written after the side.
func (s Side) Operator(operator string) string {
	if s.Spell != nil {
		return s.Spell(operator)
	}
	return operator
}

// equality is the test that some sides of a column equal an operand.
type equality struct {
	sides   []Side
	operand string
}

// allOf returns the test that all the equalities hold.
func allOf(equalities []equality) string {
	var tests []string
	var behind []equality
	for _, e := range equalities {
		if e.sides[0].Behind != nil {
			behind = append(behind, e)
			continue
		}
		for _, side := range e.sides {
			tests = append(tests, side.equals(e.operand))
		}
	}
	for _, e := range behind {
		if side := e.sides[0]; tests == nil {
			tests = append(tests, side.equals(e.operand))
		} else {
			tests = append(tests, side.Behind(e.operand, strings.Join(tests, " AND ")))
		}
	}
	return strings.Join(tests, " AND ")
}

// converted returns an argument as the column stores it.
func (c *Codec) converted(operand string) string {
	if c.Convert != nil {
		return c.Convert(operand)
	}
	return operand
}

// store returns the argument for a value that is written.
func (c *Codec) store(v adapters.Value) driver.Value {
	switch {
	case v.IsNull():
		return nil
	case c.Store != nil:
		return c.Store(v)
	}
	return c.Encode(v)
}

// equals returns the test that the column equals an operand exactly.
func (c *Codec) equals(operand string) string {
	return List(len(c.Equal), " AND ", func(i int) string { return c.Equal[i].equals(operand) })
}

// Matches returns the test that the column holds an operand, in any of its forms.
func (c *Codec) Matches(operand string) string {
	if c.Alias.Expr == "" {
		return c.equals(operand)
	}
	return "(" + c.equals(operand) + " OR " + c.Alias.equals(operand) + ")"
}

// Plain returns the codec of a column that needs no conversion.
func Plain(ref, sqlType string, encode func(adapters.Value) driver.Value) Codec {
	side := Side{Expr: ref}
	return Codec{Read: ref, Type: sqlType, Equal: []Side{side}, Sort: side, Text: ref, Encode: encode}
}

// Encode makes an argument of a value of any kind but time, which dialects spell in their own ways.
func Encode(v adapters.Value) driver.Value {
	switch v.Kind() {
	case adapters.KindInt:
		return v.Int()
	case adapters.KindBool:
		return v.Bool()
	case adapters.KindFloat:
		return v.Float()
	case adapters.KindBytes:
		return EncodeBytes(v)
	default:
		return EncodeText(v)
	}
}

// EncodeText makes a text argument of text or bytes.
func EncodeText(v adapters.Value) driver.Value { return v.Text() }

// EncodeBytes makes a binary argument of text or bytes.
func EncodeBytes(v adapters.Value) driver.Value { return append([]byte{}, v.Text()...) }
