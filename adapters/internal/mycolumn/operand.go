package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"math/bits"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// These are types of arguments, as CAST names them.
const (
	integerType = "SIGNED"
	floatType   = "DOUBLE"
	textType    = "CHAR"
	binaryType  = "BINARY"
	timeType    = "DATETIME(6)"
	clockType   = "TIME(6)"
)

const timeLayout = "2006-01-02 15:04:05.000000"

// TypeOf returns the type of the arguments that [Encode] makes of a kind.
func TypeOf(kind adapters.Kind) string {
	switch kind {
	case adapters.KindBool, adapters.KindInt:
		return integerType
	case adapters.KindFloat:
		return floatType
	case adapters.KindBytes:
		return binaryType
	case adapters.KindTime:
		return timeType
	default:
		return textType
	}
}

// Encode makes a statement's argument of a value that is not NULL. A time is text,
// because the driver would move it to the zone of its DSN, and send the zero time as 0000-00-00.
func Encode(v adapters.Value) driver.Value {
	if v.Kind() == adapters.KindTime {
		return formatTime(v.Time())
	}
	return sqltable.Encode(v)
}

// formatTime spells a time in UTC by timeLayout, in a fraction of the time that package time takes.
func formatTime(t time.Time) string {
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	if year < 0 || year > 9999 {
		return t.Format(timeLayout)
	}
	text, at := []byte(timeLayout), len(timeLayout)-1
	for _, n := range [...]int{t.Nanosecond() / 1e3, second, minute, hour, day, int(month), year} {
		for ; at >= 0 && '0' <= text[at] && text[at] <= '9'; at, n = at-1, n/10 {
			text[at] = byte('0' + n%10)
		}
		at--
	}
	return string(text)
}

// Operand returns a marker or a constant as a value of its type. The driver sends all but numbers as text.
func Operand(argument, sqlType string) string {
	switch sqlType {
	case integerType, floatType, textType:
		return argument
	}
	return Typed(argument, sqlType)
}

// Stored is [Operand] for a value that goes straight into its column, which converts text and times by itself, and sooner.
func Stored(argument string, column *sqltable.Column) string {
	if column.Convert == nil && column.Same == nil && column.Spellings == nil && (column.Type == timeType || column.Type == binaryType && column.Field.Kind == adapters.KindText) {
		return argument
	}
	return Operand(argument, column.Type)
}

// Typed is [Operand] for a select list, where no column gives an argument its type.
func Typed(argument, sqlType string) string {
	switch sqlType {
	case floatType:
		return "(" + argument + " + 0e0)" // MySQL casts to DOUBLE only from 8.0.17 on
	case textType:
		return "CONVERT(" + argument + " USING utf8mb4)"
	}
	return cast(argument, sqlType)
}

func cast(operand, sqlType string) string {
	if sqlType == clockType { // MySQL would read a bare argument as a DATETIME, and keep only its time of day
		operand = Typed(operand, textType)
	}
	return "CAST(" + operand + " AS " + sqlType + ")"
}

// Literal returns a value that is not NULL as a constant.
func Literal(v adapters.Value) string {
	if v.Kind() == adapters.KindTime {
		return "TIMESTAMP " + constant(Encode(v))
	}
	return constant(Encode(v))
}

func constant(argument driver.Value) string {
	switch argument := argument.(type) {
	case string:
		return mytext.Text(argument)
	case []byte:
		return mytext.Bytes(string(argument))
	case float64:
		return strconv.FormatFloat(argument, 'e', -1, 64) // without an exponent it would be a DECIMAL
	default:
		return fmt.Sprint(argument)
	}
}

func bind(s *sqlconn.Statement, argument driver.Value, sqlType string) string {
	return Operand(mytext.Marker(s.Bind(argument)), sqlType)
}

// In returns the test that one side of a column is among some values.
func In(s *sqlconn.Statement, column *sqltable.Column, side sqltable.Side, values []adapters.Value) string {
	if side.Cast == numberKeyType { // the expression for a key is too long to repeat
		return in(s, sqltable.Side{Expr: side.Expr}, binaryType, len(values), func(i int) driver.Value { return keyOf(values[i].Text()) })
	}
	return in(s, side, column.Type, len(values), func(i int) driver.Value { return column.Encode(values[i]) })
}

// maxBound is the most arguments that lists may take a statement to.
const maxBound = 1024

// in binds a short list, and repeats its last argument up to a power of two, so that few statements have to be
// prepared. A long list is written as constants, since a statement takes only 65,535 arguments.
func in(s *sqlconn.Statement, side sqltable.Side, sqlType string, n int, argument func(i int) driver.Value) string {
	length := 1 << bits.Len(uint(n-1))
	item := func(i int) string { return bind(s, argument(min(i, n-1)), sqlType) }
	if len(s.Args)+length > maxBound {
		s.Once, length = true, n
		item = func(i int) string { return Operand(constant(argument(i)), sqlType) }
	}
	return side.Expr + " IN (" + sqltable.List(length, ", ", func(i int) string { return side.Operand(item(i)) }) + ")"
}
