package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mytext"
)

// inline returns SQL with constants in place of its placeholders, for a server that can prepare no more statements.
func inline(sql string, args []driver.NamedValue) (_ string, ok bool) {
	var out strings.Builder
	copied := 0
	for at, token := range mytext.Syntax.Tokens(sql) {
		if token != "?" {
			continue
		}
		if len(args) == 0 {
			return "", false
		}
		value := constant(args[0].Value)
		if value == "" {
			return "", false
		}
		out.WriteString(sql[copied:at] + " " + value + " ")
		args, copied = args[1:], at+1
	}
	return out.String() + sql[copied:], len(args) == 0
}

// constant returns "" for a value that has none. Text is hexadecimal, so that no part of it can be read as SQL.
func constant(value driver.Value) string {
	switch v := value.(type) {
	case nil:
		return "NULL"
	case bool:
		return strconv.FormatBool(v)
	case int64:
		return strconv.FormatInt(v, 10)
	case uint64:
		return strconv.FormatUint(v, 10)
	case float64:
		if !math.IsNaN(v) && !math.IsInf(v, 0) {
			return strconv.FormatFloat(v, 'e', -1, 64)
		}
	case []byte:
		if v == nil {
			return "NULL"
		}
		return constant(string(v)) // as the driver sends it
	case string:
		if utf8.ValidString(v) {
			return "_utf8mb4 " + mytext.Bytes(v)
		}
		return mytext.Bytes(v)
	}
	return ""
}

// queryInlined refuses the rows of a SELECT if they differ from those that it would give when prepared.
func queryInlined(ctx context.Context, link Link, sql string) (driver.Rows, error) {
	rows, err := link.Conn().QueryContext(ctx, sql, nil)
	typed, ok := rows.(driver.RowsColumnTypeDatabaseTypeName)
	if err != nil || !ok || !isSelect(sql) {
		return rows, err
	}
	for i := range rows.Columns() {
		if typed.ColumnTypeDatabaseTypeName(i) == "FLOAT" {
			return nil, errors.Join(mydialect.ErrRoundedFloat, rows.Close())
		}
	}
	return rows, nil
}

func isSelect(sql string) bool {
	for _, token := range mytext.Syntax.Tokens(sql) {
		if token != "(" {
			return strings.EqualFold(token, "SELECT")
		}
	}
	return false
}
