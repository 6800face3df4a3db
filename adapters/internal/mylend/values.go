package mylend

import (
	"database/sql"
	"database/sql/driver"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/contracts"
)

const timeLayout = "2006-01-02 15:04:05.999999"

// CheckNamedValue spells a time as the adapter stores it: in UTC, whatever zone the driver was told to use.
func (*session) CheckNamedValue(arg *driver.NamedValue) (err error) {
	if arg.Name != "" {
		return fmt.Errorf("the argument %q has a name; mark each with ? or $1", arg.Name)
	}
	if arg.Value, err = convert(arg.Value); err != nil {
		return err
	}
	if t, ok := arg.Value.(time.Time); ok {
		arg.Value = t.UTC().Format(timeLayout)
	}
	return nil
}

// convert is database/sql's conversion, which also lets through the upper half of the unsigned integers.
func convert(arg any) (driver.Value, error) {
	value, err := driver.DefaultParameterConverter.ConvertValue(arg)
	if err == nil {
		return value, nil
	}
	if valuer, ok := arg.(driver.Valuer); ok {
		if arg, err := valuer.Value(); err == nil && reflect.ValueOf(arg).CanUint() {
			return reflect.ValueOf(arg).Uint(), nil
		}
	} else if v := reflect.Indirect(reflect.ValueOf(arg)); v.CanUint() {
		return v.Uint(), nil
	}
	return nil, err
}

// placeholders returns a statement with a bare ? for each ?, ?1 or $1, and the number of the argument that each takes.
func placeholders(syntax *sqlscan.Syntax, text string) (_ string, numbers []int) {
	if !strings.ContainsAny(text, "?$") {
		return text, nil
	}
	var out strings.Builder
	copied, highest := 0, 0
	for at, token := range syntax.Tokens(text) {
		if token != "?" && (!mytext.IsNumbered(token) || strings.HasSuffix(text[:at], ".") || strings.HasSuffix(text[:at], "@")) {
			continue
		}
		end := at + 1 + mytext.Digits(text[at+1:])
		number := highest + 1
		if end > at+1 {
			number, _ = strconv.Atoi(text[at+1 : end]) // one that is too large is the largest
		}
		out.WriteString(text[copied:at] + "?")
		numbers, copied, highest = append(numbers, number), end, max(highest, number)
	}
	return out.String() + text[copied:], numbers
}

// arrange returns an argument for each of the numbers.
func arrange(args []driver.NamedValue, numbers []int) ([]driver.NamedValue, error) {
	arranged, highest := make([]driver.NamedValue, len(numbers)), 0
	for i, number := range numbers {
		if number == 0 {
			return nil, fmt.Errorf("%w: arguments are numbered from 1", contracts.ErrInvalid)
		}
		if highest = max(highest, number); number <= len(args) {
			arranged[i] = driver.NamedValue{Ordinal: i + 1, Value: args[number-1].Value}
		}
	}
	if highest != len(args) {
		return nil, fmt.Errorf("%w: the statement takes %d arguments, not %d", contracts.ErrInvalid, highest, len(args))
	}
	return arranged, nil
}

// typedCursor is a driver's cursor that knows the types of its columns.
type typedCursor interface {
	sqlconn.Cursor
	ColumnTypeDatabaseTypeName(i int) string
}

// cursor gives times as [time.Time] in UTC, whatever the driver's options are.
type cursor struct {
	typedCursor
	times, texts []int
}

// convertRows turns text into strings only if asked to, since code that was written for this driver expects bytes.
func convertRows(source sqlconn.Cursor, asStrings bool) sqlconn.Cursor {
	typed, ok := source.(typedCursor)
	if !ok {
		return source
	}
	c := &cursor{typedCursor: typed}
	for i := range typed.Columns() {
		switch name := typed.ColumnTypeDatabaseTypeName(i); {
		case isTime(name):
			c.times = append(c.times, i)
		case asStrings && (strings.HasSuffix(name, "CHAR") || strings.HasSuffix(name, "TEXT") || name == "ENUM" || name == "SET"):
			c.texts = append(c.texts, i)
		}
	}
	return c
}

func isTime(typeName string) bool {
	return typeName == "DATETIME" || typeName == "TIMESTAMP" || typeName == "DATE"
}

func (c *cursor) ColumnTypeScanType(i int) reflect.Type {
	if isTime(c.ColumnTypeDatabaseTypeName(i)) {
		return reflect.TypeFor[sql.NullTime]()
	}
	if typed, ok := c.typedCursor.(driver.RowsColumnTypeScanType); ok {
		return typed.ColumnTypeScanType(i)
	}
	return reflect.TypeFor[any]()
}

func (c *cursor) Next(row []driver.Value) error {
	if err := c.typedCursor.Next(row); err != nil {
		return err
	}
	for _, i := range c.times {
		row[i] = asTime(row[i])
	}
	for _, i := range c.texts {
		if text, ok := row[i].([]byte); ok {
			row[i] = string(text)
		}
	}
	return nil
}

// asTime leaves as it is a date that no calendar has, except the one that is all zeros.
func asTime(value driver.Value) driver.Value {
	switch v := value.(type) {
	case time.Time: // the driver has put the stored clock time in a zone of its own
		return time.Date(v.Year(), v.Month(), v.Day(), v.Hour(), v.Minute(), v.Second(), v.Nanosecond(), time.UTC)
	case []byte:
		text := string(v)
		if strings.Trim(text, "0-:. ") == "" {
			return time.Time{}
		}
		if t, err := time.Parse(time.DateTime[:min(len(text), len(time.DateTime))], text); err == nil {
			return t
		}
	}
	return value
}
