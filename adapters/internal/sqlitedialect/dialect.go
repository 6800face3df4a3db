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

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// floatFunction makes a float of its bits, which JSON carries without rounding.
const floatFunction = "repokit_float"

// Dialect is the SQL of SQLite.
var Dialect = sqltable.Dialect{
	Quote:     quote,
	Locate:    func(collection string) (string, string) { return "", strings.TrimPrefix(collection, "main.") },
	Parameter: parameter,
	In:        in,
	Changes:   "SELECT changes()",
	Position:  "instr",
	Types: map[adapters.Kind]string{
		adapters.KindBool: "BOOLEAN", adapters.KindInt: "INTEGER", adapters.KindFloat: "REAL", adapters.KindText: "TEXT",
		adapters.KindBytes: "BLOB", adapters.KindTime: "TIMESTAMP", adapters.KindUUID: "TEXT", adapters.KindJSON: "TEXT",
	},
	Decimal:         "TEXT", // a NUMERIC would round to 15 digits
	DecimalIdentity: decimalIdentity,
	SerialKey:       "INTEGER PRIMARY KEY AUTOINCREMENT",
	Literal:         literal,
	IndexedCheck:    timeCheck,
}

// quote uses backticks, because SQLite reads an unknown name in double quotes as text.
func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func parameter(number int, _ string) string { return "?" + strconv.Itoa(number) }

func literal(v adapters.Value) string {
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

// in binds a long list as one JSON array, to stay within the limit on arguments.
func in(s *sqlconn.Statement, column *sqltable.Column, side sqltable.Side, values []adapters.Value) string {
	const short = 16
	if len(values) <= short {
		parameters := make([]string, len(values))
		for i, v := range values {
			parameters[i] = side.Operand(parameter(s.Bind(column.Encode(v)), ""))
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
		selects = append(selects, "SELECT "+side.Operand(read)+" FROM json_each("+parameter(s.Bind(string(array)), "")+")")
	}
	return side.Expr + " IN (" + strings.Join(selects, " UNION ALL ") + ")"
}
