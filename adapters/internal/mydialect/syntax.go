package mydialect

import (
	"database/sql/driver"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Quote implements [sqltable.Syntax].
func (*Dialect) Quote(name string) string { return mytext.Quote(name) }

// Literal implements [sqltable.Syntax].
func (*Dialect) Literal(v adapters.Value) string { return mycolumn.Literal(v) }

// Placeholder implements [sqltable.Syntax].
func (*Dialect) Placeholder(number int, sqlType string) string {
	return mycolumn.Operand(mytext.Marker(number), sqlType)
}

// ArgumentType implements [sqltable.Syntax].
func (*Dialect) ArgumentType(kind adapters.Kind) string { return mycolumn.TypeOf(kind) }

// Lexer implements [sqltable.Syntax].
func (*Dialect) Lexer() *sqlscan.Syntax { return mytext.Syntax }

// BindUntyped implements [sqltable.Syntax].
func (*Dialect) BindUntyped(s *sqlconn.Statement, v adapters.Value) string {
	var arg driver.Value
	if !v.IsNull() {
		arg = mycolumn.Encode(v)
	}
	return mytext.Marker(s.Bind(arg))
}

// WidensSingles implements [sqltable.SingleWidener].
func (*Dialect) WidensSingles() {}

// BindDuration implements [sqltable.Syntax].
func (*Dialect) BindDuration(s *sqlconn.Statement, d time.Duration) string {
	return mytext.Marker(s.Bind(int64(d)))
}

// In implements [sqltable.Syntax].
func (*Dialect) In(s *sqlconn.Statement, column *sqltable.Column, side sqltable.Side, values []adapters.Value) string {
	return mycolumn.In(s, column, side, values)
}

// Position implements [sqltable.Syntax].
func (*Dialect) Position(text, part string) string { return "INSTR(" + text + ", " + part + ")" }

// Rows implements [sqltable.Syntax]. The two servers spell VALUES differently, and MariaDB's cuts a value to the width of the first row's.
func (*Dialect) Rows(rows []string) string {
	return sqltable.List(len(rows), " UNION ALL ", func(i int) string { return "SELECT " + rows[i][1:len(rows[i])-1] })
}

// NullsLowest implements [sqltable.Syntax].
func (*Dialect) NullsLowest(bool) string { return "" }

// Same implements [sqltable.RangeScanner]. Neither server promises to keep the order of a derived table.
func (*Dialect) Same(a, b string) string { return a + " <=> " + b }

// ReadResult implements [sqlstore.Dialect].
func (*Dialect) ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error) {
	return mycolumn.ReadResult(field, typeName, stored)
}
