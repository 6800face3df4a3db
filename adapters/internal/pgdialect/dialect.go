package pgdialect

import (
	"database/sql/driver"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgcolumn"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Dialect is the SQL of PostgreSQL.
type Dialect struct{}

var _ interface {
	sqlstore.Dialect
	sqlstore.SchemaLocker
	sqlstore.NameLocker
	sqlstore.Inliner
	sqltable.Retyper
} = Dialect{}

// Traits implements [sqlstore.Dialect].
func (Dialect) Traits() sqlstore.Traits {
	return sqlstore.Traits{SetBased: true, FailureAborts: true, TransactionalDDL: true}
}

// Quote implements [sqltable.Syntax].
func (Dialect) Quote(name string) string { return pgtext.QuoteIdentifier(name) }

// Placeholder implements [sqltable.Syntax].
func (Dialect) Placeholder(number int, sqlType string) string {
	return pgtext.Parameter(number, sqlType)
}

// ArgumentType implements [sqltable.Syntax].
func (Dialect) ArgumentType(kind adapters.Kind) string {
	switch kind {
	case adapters.KindInt:
		return "int8"
	case adapters.KindBytes:
		return "bytea"
	default:
		return "text"
	}
}

// Lexer implements [sqltable.Syntax].
func (Dialect) Lexer() *sqlscan.Syntax { return Syntax }

// BindUntyped implements [sqltable.Syntax].
func (Dialect) BindUntyped(s *sqlconn.Statement, v adapters.Value) string {
	var arg driver.Value
	if !v.IsNull() {
		arg = pgcolumn.Encode(v)
	}
	return "$" + strconv.Itoa(s.Bind(arg))
}

// BindDuration implements [sqltable.Syntax].
func (Dialect) BindDuration(s *sqlconn.Statement, d time.Duration) string {
	return pgtext.Parameter(s.Bind(int64(d)), "int8")
}

// Position implements [sqltable.Syntax].
func (Dialect) Position(text, part string) string { return "strpos(" + text + ", " + part + ")" }

// Rows implements [sqltable.Syntax].
func (Dialect) Rows(rows []string) string { return "VALUES " + strings.Join(rows, ", ") }

// NullsLowest implements [sqltable.Syntax].
func (Dialect) NullsLowest(descending bool) string {
	if descending {
		return " NULLS LAST"
	}
	return " NULLS FIRST"
}

// Literal implements [sqltable.Syntax].
func (Dialect) Literal(v adapters.Value) string {
	switch encoded := pgcolumn.Encode(v).(type) {
	case string:
		return pgtext.QuoteLiteral(encoded)
	case []byte:
		return pgtext.QuoteLiteral(`\x` + hex.EncodeToString(encoded))
	default:
		return fmt.Sprint(encoded)
	}
}

// In implements [sqltable.Syntax]. It binds the values as one array.
func (Dialect) In(s *sqlconn.Statement, column *sqltable.Column, side sqltable.Side, values []adapters.Value) string {
	list := pgtext.Parameter(s.Bind(array(column, len(values), func(i int) adapters.Value { return values[i] })), column.Type+"[]")
	if !castsAtMost(side) {
		return side.Expr + " IN (SELECT " + side.Via("e") + " FROM unnest(" + list + ") AS e)"
	}
	if side.Cast != "" {
		// As a subquery the list is converted once, and not for each row.
		list = "(SELECT " + list + "::" + side.Cast + "[])::" + side.Cast + "[]"
	}
	return side.Expr + side.Operator(" = ") + "ANY(" + list + ")"
}

// Inline implements [sqlstore.Inliner], for arguments that are all text and need no escaping.
// The SQL must have each of $1, $2 and so on once, after all of its quoted names.
func (Dialect) Inline(s sqlconn.Statement) sqlconn.Statement {
	sql := s.SQL
	for _, arg := range slices.Backward(s.Args) {
		text, isText := arg.Value.(string)
		parameter := "$" + strconv.Itoa(arg.Ordinal)
		at := strings.LastIndex(sql, parameter)
		if !isText || at < 0 || strings.ContainsAny(text, `'\$`) {
			return s
		}
		sql = sql[:at] + "'" + text + "'" + sql[at+len(parameter):]
	}
	s.SQL, s.Args = sql, nil
	return s
}
