package pgdialect

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const returningPositions = " RETURNING v.n"

// source is where a write statement takes its operations from.
type source uint8

const (
	// oneRow has a parameter for each argument.
	oneRow source = iota
	// twoRows is a VALUES list. An update of two rows, as in a transfer, is quicker so.
	twoRows
	// arrays has an array for each argument.
	arrays
	// mixedRows is a VALUES list in which each new row can ask for its own columns' defaults.
	mixedRows
)

// maxParameters bounds the text of a statement of mixedRows. The protocol allows 65,535.
const maxParameters = 30000

type writeShape struct {
	sqltable.Form
	source source
}

// write is a write statement without its arguments.
type write struct {
	*sqltable.Write
	source source
	sql    string
	// head is, for mixedRows, what comes before the rows, and sql is then what follows them.
	head  string
	reply sqltable.Reply
}

func (t *table) BatchSize(f sqltable.Form, n int, _ bool) int {
	if t.HasRules {
		return 1
	}
	if f.Action == adapters.Insert && !f.Mixed.IsEmpty() {
		return min(n, maxParameters/len(t.Columns))
	}
	return n
}

func (t *table) Write(s sqlconn.Statement, f sqltable.Form, ops []*adapters.Op, only *adapters.Condition) (sqlconn.Statement, sqltable.Reply, error) {
	shape := writeShape{f, arrays}
	switch {
	case len(ops) == 1:
		shape.source = oneRow
	case f.Inserts() && !f.Mixed.IsEmpty():
		shape.source = mixedRows
	case len(ops) == 2 && f.Action == adapters.Update && f.Mixed.IsEmpty():
		shape.source = twoRows
	}
	w := t.writes.Get(shape, func() *write { return t.newWrite(shape) })
	s.SQL = w.sql
	switch shape.source {
	case arrays:
		s.Once = len(ops) > sqltable.MaxPlannedRows && !f.Inserts()
		w.bindArrays(&s, ops)
	case mixedRows:
		rows := w.BindRows(&s, ops)
		s.SQL, s.Once = w.head+rows+w.sql, true
	case oneRow, twoRows:
		w.Bind(&s, ops)
	}
	if f.Reserve {
		s.Bind(t.reservation(ops[0].Key()))
	}
	if only == nil {
		return s, w.reply, nil
	}
	s.SQL = strings.TrimSuffix(s.SQL, returningPositions)
	s, err := t.Restrict(s, only)
	if w.reply == sqltable.ByPosition {
		s.SQL += returningPositions
	}
	return s, w.reply, err
}

func (w *write) bindArrays(s *sqlconn.Statement, ops []*adapters.Op) {
	for i := range w.Arguments() {
		s.Bind(array(w.Column(i), len(ops), func(row int) adapters.Value { return w.Argument(ops[row], i) }))
	}
	for _, column := range w.Optional {
		s.Bind(array(&flagColumn, len(ops), func(row int) adapters.Value { return adapters.Bool(w.Kept(ops[row]).Has(column)) }))
	}
}

// flagColumn stands for the arguments of [sqltable.Write.Optional].
var flagColumn = sqltable.Column{Codec: sqltable.Plain("", "bool", sqltable.Encode)}

func (t *table) DeleteWhere(test string) string {
	return "DELETE FROM " + t.Quoted + " AS t WHERE " + test
}

func (t *table) newWrite(shape writeShape) *write {
	w := &write{Write: sqltable.NewWrite(t.Table, shape.Form), source: shape.source, reply: t.reply(shape)}
	if w.source != oneRow {
		w.Operand, w.Many = element, true
	}
	switch {
	case w.source == mixedRows:
		w.head, w.sql = w.into(t.AlwaysIdentity)+" VALUES ", w.onConflict()
	case w.Action == adapters.Update:
		w.sql = "UPDATE " + t.Quoted + " AS t SET " + w.Assignments() + w.from(" FROM ") + " WHERE " + w.Match()
	case w.Action == adapters.Delete:
		w.sql = "DELETE FROM " + t.Quoted + " AS t" + w.from(" USING ") + " WHERE " + w.Match()
	default:
		w.sql = w.insert(t.AlwaysIdentity) + w.onConflict()
	}
	switch w.reply {
	case sqltable.ByPosition:
		w.sql += returningPositions
	case sqltable.ByKey:
		w.sql += " RETURNING " + t.SelectList(w.Projection())
	case sqltable.ByCount:
	}
	return w
}

// reply returns the cheapest reply that tells all that the store needs.
func (t *table) reply(shape writeShape) sqltable.Reply {
	switch many := shape.source != oneRow; {
	case shape.Returning:
		return sqltable.ByKey
	case !shape.Inserts():
		if many && (!shape.CountSuffices || t.Inherited) { // a repeated key would be counted twice
			return sqltable.ByPosition
		}
	case shape.DefaultKey, t.MayRekey, many && shape.Skip != sqltable.SkipNone, shape.Action == adapters.Upsert && t.AdvancesToken():
		return sqltable.ByKey
	}
	return sqltable.ByCount
}

// from returns a keyword and then several operations as the table v, or nothing for one operation.
func (w *write) from(keyword string) string {
	n := w.Arguments() + len(w.Optional)
	types := func(i int) string {
		if i >= w.Arguments() {
			return flagColumn.Type
		}
		return w.Column(i).Type
	}
	switch {
	case w.source == oneRow:
		return ""
	case w.source == twoRows:
		return keyword + "(VALUES (" + w.Placeholders(0) + ", 1), (" + w.Placeholders(1) + ", 2)) AS v(" + elementNames(n) + ", n)"
	case w.reply == sqltable.ByPosition:
		return keyword + unnestNumbered(n, types)
	}
	return keyword + unnest(n, types)
}

// into returns the start of an insert, up to its rows.
func (w *write) into(overriding bool) string {
	head := "INSERT INTO " + w.Quoted + " AS t (" + w.Names() + ")"
	if overriding {
		head += " OVERRIDING SYSTEM VALUE"
	}
	return head
}

func (w *write) insert(overriding bool) string {
	switch head := w.into(overriding); {
	case w.Arguments() == 0:
		return "INSERT INTO " + w.Quoted + " AS t DEFAULT VALUES"
	case w.Reserve:
		return head + " SELECT " + w.Values() + " WHERE pg_advisory_xact_lock(" + pgtext.Parameter(w.Arguments()+1, "bigint") + ") IS NOT NULL"
	case w.source == oneRow:
		return head + " VALUES (" + w.Values() + ")"
	default:
		return head + " SELECT " + w.Values() + w.from(" FROM ")
	}
}

func (w *write) onConflict() string {
	onKey := " ON CONFLICT (" + w.KeyNames() + ")"
	switch {
	case w.Skip == sqltable.SkipDuplicate:
		return " ON CONFLICT DO NOTHING"
	case w.Skip == sqltable.SkipTakenKey:
		return onKey + " DO NOTHING"
	case w.Action == adapters.Insert:
		return ""
	}
	excluded := func(i int) string { return "excluded." + w.Column(i).Quoted }
	var nextTime string
	if w.HasTimeToken() {
		nextTime = fmt.Sprintf("%s + interval '%d microseconds'", w.Token().Sort.Expr, w.TokenStep().Microseconds())
	}
	sql := onKey + " DO UPDATE SET " + w.UpsertAssignments(excluded, nextTime)
	if w.LooseKey() { // "ANN" must not replace "ann"
		sql += " WHERE " + w.KeyMatch(excluded)
	}
	return sql
}
