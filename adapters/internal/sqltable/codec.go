package sqltable

import (
	"database/sql/driver"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Codec is the way to keep one field in one column.
type Codec struct {
	// Read is the expression to select.
	Read string
	// Type is the SQL type of the column's arguments, and Cast the one that they
	// are converted to for storing, if the database does not do so by itself.
	Type, Cast string
	// Equal holds the comparisons that together make exact equality. The first can use an index.
	Equal []Side
	// Alias, if set, finds the rows that hold a value in a second form, which Equal misses.
	Alias Side
	// Sort orders and compares as the field's values do.
	Sort Side
	// Text is the column as text that sorts by bytes.
	Text string
	// Recoding is nil if those are the bytes of UTF-8.
	Recoding *Recoding
	// Wide, if set, takes the place of Text in ordering against a value that Comparable refuses.
	Wide Side
	// Guard, if not empty, is a test that goes with each comparison and ordering.
	// It holds for every row, or fails the statement for one whose value has no place in the order.
	Guard string
	// UnequalGuard is a Guard for inequality alone, where Sort fails by itself and Equal does not.
	UnequalGuard string
	// Identity, if not empty, is what Dialect.DecimalIdentity gives for the column, and an index on it serves Equal.
	Identity string
	// Spellings is nil if the column's unique indexes see which values are equal.
	Spellings *Spellings
	// Narrow, if not nil, returns a rough test that an index can serve, and that
	// holds for all rows from a value up, or down.
	Narrow func(s *sqlconn.Statement, v adapters.Value, up bool) string

	// Encode makes an argument of a value that is not NULL. Store, if not nil,
	// does so in its place for a value that is written.
	Encode, Store func(adapters.Value) driver.Value
	// Fit, if not nil, says why the column cannot hold a value exactly.
	Fit func(adapters.Value) error
	// Comparable, if not nil, reports whether Equal and Sort can take a value.
	// One that they cannot equals nothing, unless Growing is set.
	Comparable func(adapters.Value) bool
	// Growing means that the column may hold values that Comparable does not know, as an enum that has gained one.
	Growing bool
	// Single means that a float is read from single precision into a field of the same.
	Single bool

	addresses bool // see SpellAddresses
}

// Side is a column's side of a comparison.
type Side struct {
	Expr string
	// Cast is the type that the argument is converted to, if any.
	Cast string
	// Via, if not nil, does the work of Cast.
	Via func(operand string) string
	// Indexed, if not nil, returns a test of equality with one operand that an index can serve.
	Indexed func(operand string) string
	// Behind, if not nil, is Indexed for a column that comes after others in its index. It takes the tests of those.
	Behind func(operand, others string) string
}

// Operand returns an argument as it is compared with the side.
func (s Side) Operand(argument string) string {
	if s.Via != nil {
		return s.Via(argument)
	}
	return cast(argument, s.Cast)
}

func (s Side) equals(argument string) string {
	if s.Indexed != nil {
		return s.Indexed(argument)
	}
	return s.Expr + " = " + s.Operand(argument)
}

// equality is the test that some sides of a column equal an operand.
type equality struct {
	sides   []Side
	operand string
}

// allOf returns the test that all hold.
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

// convert returns an argument as it is stored.
func (c *Codec) convert(argument string) string { return cast(argument, c.Cast) }

// Plain returns the codec of a column that needs no conversion.
func Plain(ref, sqlType string, encode func(adapters.Value) driver.Value) Codec {
	side := Side{Expr: ref}
	return Codec{Read: ref, Type: sqlType, Equal: []Side{side}, Sort: side, Text: ref, Encode: encode}
}

func cast(expr, sqlType string) string {
	if sqlType == "" {
		return expr
	}
	return expr + "::" + sqlType
}
