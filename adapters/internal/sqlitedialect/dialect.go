package sqlitedialect

import (
	"database/sql/driver"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// floatFunction makes a float of its bits, which JSON carries without rounding.
const floatFunction = "repokit_float"

// Dialect is the SQL of SQLite.
type Dialect struct{}

var _ interface {
	sqlstore.Dialect
	sqlstore.ChangeCounter
} = Dialect{}

// Traits implements [sqlstore.Dialect].
func (Dialect) Traits() sqlstore.Traits { return sqlstore.Traits{TransactionalDDL: true} }

// ChangesQuery implements [sqlstore.ChangeCounter]. go-sqlite3 binds all the
// arguments of a query in one call to C, and those of an Exec one by one.
func (Dialect) ChangesQuery() string { return "SELECT changes()" }

// Quote implements [sqltable.Syntax].
func (Dialect) Quote(name string) string { return quote(name) }

// Placeholder implements [sqltable.Syntax].
func (Dialect) Placeholder(number int, _ string) string { return placeholder(number) }

// ArgumentType implements [sqltable.Syntax]. SQLite's arguments have no types.
func (Dialect) ArgumentType(adapters.Kind) string { return "" }

// Lexer implements [sqltable.Syntax].
func (Dialect) Lexer() *sqlscan.Syntax { return Syntax }

// BindUntyped implements [sqltable.Syntax].
func (Dialect) BindUntyped(s *sqlconn.Statement, v adapters.Value) string {
	var arg driver.Value
	if !v.IsNull() {
		arg = encode(v)
	}
	return placeholder(s.Bind(arg))
}

// BindDuration implements [sqltable.Syntax].
func (Dialect) BindDuration(s *sqlconn.Statement, d time.Duration) string {
	return placeholder(s.Bind(int64(d)))
}

// Position implements [sqltable.Syntax].
func (Dialect) Position(text, part string) string { return "instr(" + text + ", " + part + ")" }

// Rows implements [sqltable.Syntax].
func (Dialect) Rows(rows []string) string { return "VALUES " + strings.Join(rows, ", ") }

// NullsLowest implements [sqltable.Syntax].
func (Dialect) NullsLowest(bool) string { return "" }

// quote uses backticks, because SQLite reads an unknown name in double quotes as text.
func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func placeholder(number int) string { return "?" + strconv.Itoa(number) }

func concat(texts ...string) string { return strings.Join(texts, " || ") }

// Literal implements [sqltable.Syntax].
func (Dialect) Literal(v adapters.Value) string {
	switch encoded := encode(v).(type) {
	case string:
		return quoteText(encoded)
	case []byte:
		return "x'" + hex.EncodeToString(encoded) + "'"
	case bool:
		return strconv.FormatInt(v.Int(), 10)
	default:
		return fmt.Sprint(encoded)
	}
}

func encode(v adapters.Value) driver.Value {
	if v.Kind() == adapters.KindTime {
		return FormatTime(v)
	}
	return sqltable.Encode(v)
}

// In implements [sqltable.Syntax]. It binds a long list as one JSON array, to stay within the limit on arguments.
func (Dialect) In(s *sqlconn.Statement, column *sqltable.Column, side sqltable.Side, values []adapters.Value) string {
	const short = 16
	if len(values) <= short {
		parameters := make([]string, len(values))
		for i, v := range values {
			parameters[i] = side.Operand(placeholder(s.Bind(column.Encode(v))))
		}
		return side.Expr + " IN (" + strings.Join(parameters, ", ") + ")"
	}
	lists := map[string][]driver.Value{} // by the expression that reads an element
	for _, v := range values {
		read, element := "+value", column.Encode(v) // the plus lets the column's affinity apply
		switch encoded := element.(type) {
		case []byte:
			read, element = "unhex(value)", hex.EncodeToString(encoded)
		case float64:
			read, element = floatFunction+"(value)", int64(math.Float64bits(encoded))
		}
		lists[read] = append(lists[read], element)
	}
	var selects []string
	for _, read := range slices.Sorted(maps.Keys(lists)) {
		array, _ := json.Marshal(lists[read]) // text, integers and booleans always marshal
		selects = append(selects, "SELECT "+side.Operand(read)+" FROM json_each("+placeholder(s.Bind(string(array)))+")")
	}
	return side.Expr + " IN (" + strings.Join(selects, " UNION ALL ") + ")"
}
