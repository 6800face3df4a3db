package pgdialect

import (
	"database/sql/driver"
	"encoding/hex"
	"strconv"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var arrayBuffers = sync.Pool{New: func() any { return new([]byte) }}

// array writes an array literal. It is text, not bytes, so that binary_parameters does not change its meaning.
func array(column *sqltable.Column, n int, at func(int) adapters.Value) driver.Value {
	buffer, _ := arrayBuffers.Get().(*[]byte)
	defer arrayBuffers.Put(buffer)
	text := (*buffer)[:0]
	text = append(text, '{')
	for i := range n {
		text = append(appendElement(text, column, at(i)), ',')
	}
	text[len(text)-1], *buffer = '}', text
	return string(text)
}

func appendElement(text []byte, column *sqltable.Column, v adapters.Value) []byte {
	if column.Parse != nil && !v.IsNull() {
		return pgtext.AppendElement(text, sqlconn.Text(column.Encode(v)))
	}
	switch v.Kind() {
	case adapters.KindNull:
		return append(text, "NULL"...)
	case adapters.KindBool:
		return strconv.AppendBool(text, v.Bool())
	case adapters.KindInt:
		return strconv.AppendInt(text, v.Int(), 10)
	case adapters.KindFloat:
		if decimal, ok := column.Encode(v).(string); ok {
			return append(text, decimal...)
		}
		return strconv.AppendFloat(text, v.Float(), 'g', -1, 64)
	case adapters.KindTime:
		return v.Time().AppendFormat(text, time.RFC3339Nano)
	default:
	}
	if column.Type == "bytea" {
		return append(hex.AppendEncode(append(text, `"\\x`...), []byte(v.Text())), '"')
	}
	return pgtext.AppendElement(text, v.Text())
}

// castsAtMost reports whether a side's operands need at most a cast, the only conversion that works on a whole array.
func castsAtMost(side sqltable.Side) bool { return side.Via == nil || side.Cast != "" }

// arrayParameter returns an array argument whose length the planner cannot see. The planner
// then takes it for short and looks each element up by index, in one reusable plan.
func arrayParameter(number int, elements string) string {
	return "(SELECT " + pgtext.Parameter(number, elements+"[]") + ")"
}

// unnest returns the first n arguments as the table v. In a select list the server streams them, where in FROM it would store them first.
func unnest(n int, types func(i int) string) string {
	columns := sqltable.List(n, ", ", func(i int) string { return "unnest(" + arrayParameter(i+1, types(i)) + ")" })
	return "(SELECT " + columns + ") AS v(" + elementNames(n) + ")"
}

// unnestNumbered is unnest with row numbers from 1 in v.n.
func unnestNumbered(n int, types func(i int) string) string {
	parameters := sqltable.List(n, ", ", func(i int) string { return arrayParameter(i+1, types(i)) })
	return "unnest(" + parameters + ") WITH ORDINALITY AS v(" + elementNames(n) + ", n)"
}

func elementNames(n int) string {
	return sqltable.List(n, ", ", func(i int) string { return "c" + strconv.Itoa(i) })
}

// element returns the i-th column of v.
func element(i int) string { return "v.c" + strconv.Itoa(i) }
