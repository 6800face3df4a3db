package sqlitedialect

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// An insert of several rows stays within both limits.
const maxInsertRows, maxInsertArguments = 100, 2000

// statements implements [sqltable.Statements]. SQLite runs in this process, so a statement
// costs no round trip, and most take one row. It has no row locks, and is asked for none.
type statements struct {
	table *sqltable.Table
	// insertRows is the number of rows in an insert that has more than one.
	insertRows int
	// override follows INSERT or UPDATE, to set aside the table's own ON CONFLICT rule.
	override string

	gets   sqltable.Cache[getShape, string]
	writes sqltable.Cache[writeShape, *write]
}

type getShape struct {
	projection sqltable.Projection
	keys       uint8
}

type writeShape struct {
	sqltable.Form
	many bool
}

// write is a write statement without its arguments.
type write struct {
	*sqltable.Write
	sql   string
	reply sqltable.Reply
}

func newStatements(t *sqltable.Table, hasTriggers, hasConflictRule bool) *statements {
	st := &statements{table: t, insertRows: 1}
	if !hasTriggers && !t.RespellsUnique() {
		width := sqltable.NewWrite(t, sqltable.Form{Action: adapters.Insert}).Arguments()
		st.insertRows = max(1, min(maxInsertRows, maxInsertArguments/width))
	}
	if hasConflictRule { // which might replace another row, or ignore the write
		st.override = " OR ABORT"
	}
	t.NoUpsert = t.NoUpsert || t.HasTimeToken() // SQL cannot advance a time in each of its spellings
	return st
}

// Get takes up to two keys, because the two rows of a transfer are quicker to read in one statement.
func (st *statements) Get(s sqlconn.Statement, keys []adapters.Key, projection sqltable.Projection, _ sqltable.Lock) (sqlconn.Statement, int) {
	t, n := st.table, min(len(keys), 2)
	s.SQL = st.gets.Get(getShape{projection, uint8(n)}, func() string {
		return sqltable.List(n, " UNION ALL ", func(i int) string { return "SELECT " + t.SelectList(projection) + t.FromKey(i) })
	})
	t.BindKeys(&s, keys[:n])
	return s, n
}

// BatchSize takes several rows only in a plain insert, and always the same number, so that one prepared statement serves.
func (st *statements) BatchSize(f sqltable.Form, n int, allOrNothing bool) int {
	if allOrNothing && f == (sqltable.Form{Action: adapters.Insert}) && n >= st.insertRows {
		return st.insertRows
	}
	return 1
}

// Write is given no condition, which only tables with row security or without the right to lock need.
func (st *statements) Write(s sqlconn.Statement, f sqltable.Form, ops []*adapters.Op, _ *adapters.Condition) (sqlconn.Statement, sqltable.Reply, error) {
	shape := writeShape{f, len(ops) > 1}
	w := st.writes.Get(shape, func() *write { return st.newWrite(shape) })
	s.SQL = w.sql
	w.Bind(&s, ops)
	return s, w.reply, nil
}

func (st *statements) DeleteWhere(test string) string {
	return "DELETE FROM " + st.table.Quoted + " AS t WHERE " + test
}

func (st *statements) newWrite(shape writeShape) *write {
	t := st.table
	w := &write{Write: sqltable.NewWrite(t, shape.Form)}
	switch {
	case w.Action == adapters.Update:
		w.sql = "UPDATE" + st.override + " " + t.Quoted + " AS t SET " + w.Assignments() + " WHERE " + w.Match()
	case w.Action == adapters.Delete:
		w.sql = st.DeleteWhere(w.Match())
	case shape.many:
		// The store rolls back a failed statement of several rows, so OR FAIL spares SQLite a journal for them.
		w.sql = "INSERT OR FAIL INTO " + t.Quoted + " AS t (" + w.Names() + ") VALUES " +
			sqltable.List(st.insertRows, ", ", func(row int) string { return "(" + w.Placeholders(row) + ")" })
	case w.Arguments() == 0:
		w.sql = "INSERT" + st.override + " INTO " + t.Quoted + " AS t DEFAULT VALUES"
	default:
		w.sql = "INSERT" + st.override + " INTO " + t.Quoted + " AS t (" + w.Names() + ") VALUES (" + w.Values() + ")" + w.onConflict()
	}
	if w.Returning || w.DefaultKey || w.Action == adapters.Upsert && t.AdvancesToken() {
		w.sql, w.reply = w.sql+" RETURNING "+t.SelectList(w.Projection()), sqltable.ByKey
	}
	return w
}

// onConflict need not know SkipDuplicate, which is for databases where a failure aborts the transaction.
func (w *write) onConflict() string {
	onKey := " ON CONFLICT (" + w.KeyNames() + ")"
	switch {
	case w.Skip == sqltable.SkipTakenKey:
		return onKey + " DO NOTHING"
	case w.Action == adapters.Insert:
		return ""
	}
	excluded := func(i int) string { return "excluded." + w.Column(i).Quoted }
	sql := onKey + " DO UPDATE SET " + w.UpsertAssignments(excluded, "")
	if w.LooseKey() { // "ANN" must not replace "ann"
		sql += " WHERE " + w.KeyMatch(excluded)
	}
	return sql
}
