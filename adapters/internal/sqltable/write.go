package sqltable

import (
	"database/sql/driver"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Skip is which collisions make an insert pass over a row without failing.
type Skip uint8

const (
	// SkipNone fails on every collision.
	SkipNone Skip = iota
	// SkipTakenKey passes over a row whose key is taken.
	SkipTakenKey
	// SkipDuplicate passes over a row that collides in any unique index.
	SkipDuplicate
)

// Form is the shape of a write statement.
type Form struct {
	Action adapters.Action
	// Checked makes an update or a delete compare the token.
	Checked bool
	// DefaultKey leaves the key of one inserted row to the database.
	DefaultKey bool
	Skip       Skip
	// Counted makes an update or a delete of many rows reply only with their number.
	Counted bool
	// Reserves makes an insert of one row reserve its key first.
	Reserves bool
	// Spares makes an update or an upsert leave alone the columns of [Table.Identifying].
	Spares bool
}

// Alters reports whether the statement finds stored rows, to update or delete them.
func (f Form) Alters() bool { return f.Action == adapters.Update || f.Action == adapters.Delete }

const formCount = 5 << 9

func (f Form) index(many, pair bool) int {
	return int(f.Action)<<9 | bit(f.Spares)<<8 | int(f.Skip)<<6 | bit(f.Reserves)<<5 | bit(f.Counted)<<4 | bit(f.Checked)<<3 |
		bit(f.DefaultKey)<<2 | bit(many)<<1 | bit(pair)
}

// Reply is how a write statement tells which rows it has written.
type Reply int

const (
	// ByCount gives only their number.
	ByCount Reply = iota
	// ByPosition returns the place of each among the operations, from 1.
	ByPosition
	// ByKey returns the key of each, and then its token if there is one.
	ByKey
)

// Reply returns how the statement of a form replies.
func (t *Table) Reply(f Form, many bool) Reply {
	switch {
	case f.Alters():
		if many && !f.Counted {
			return ByPosition
		}
	case f.DefaultKey, t.MayRekey, many && f.Skip != SkipNone, f.Action == adapters.Upsert && t.AdvancesToken():
		return ByKey
	}
	return ByCount
}

// AdvancesToken reports whether an upsert computes the new token from the stored one.
func (t *Table) AdvancesToken() bool {
	return t.Schema.Token != nil && t.Schema.Token.Unset.Kind() == adapters.KindInt
}

// InsertRows is the number of rows that an insert takes at once, if the table is not set-based.
func (t *Table) InsertRows() int {
	const rows, arguments = 100, 2000
	return max(1, min(rows, arguments/len(t.written)))
}

// Write makes s apply operations of one form. Unless the table is set-based,
// they are one, or else InsertRows inserts.
func (t *Table) Write(s *sqlconn.Statement, f Form, ops []*adapters.Op) {
	many := len(ops) > 1
	// An update of two rows, as in a transfer, is quicker without arrays.
	pair := len(ops) == 2 && f.Action == adapters.Update
	s.SQL = cached(&t.writes[f.index(many, pair)], func() string { return t.writeSQL(f, many, pair) })
	columns := t.arguments(f)
	if many && !pair && t.SetBased() {
		s.Once = len(ops) > maxPlannedRows && f.Alters()
		for _, i := range columns {
			s.Bind(t.dialect.Array(&t.Columns[i], len(ops), func(row int) adapters.Value { return ops[row].Record[i] }))
		}
		if f.Checked {
			s.Bind(t.dialect.Array(t.token(), len(ops), func(row int) adapters.Value { return ops[row].Expect }))
		}
		return
	}
	for _, op := range ops {
		for _, i := range columns {
			s.Bind(t.Columns[i].store(op.Record[i]))
		}
		if f.Checked {
			s.Bind(t.token().Encode(op.Expect))
		}
	}
	if f.Reserves {
		s.Bind(t.dialect.Reservation(t, ops[0].Key()))
	}
}

func (c *Column) store(v adapters.Value) driver.Value {
	switch {
	case v.IsNull():
		return nil
	case c.Store != nil:
		return c.Store(v)
	}
	return c.Encode(v)
}

func (t *Table) token() *Column { return &t.Columns[t.Schema.Token.Column] }

// arguments returns the columns that a form has arguments for. The expected token follows them.
func (t *Table) arguments(f Form) []int {
	switch {
	case f.Action == adapters.Delete:
		return t.written[:t.Schema.KeyColumns]
	case f.DefaultKey:
		return t.written[1:]
	case f.Spares && f.Action == adapters.Update:
		return slices.DeleteFunc(slices.Clone(t.written), func(i int) bool { return slices.Contains(t.identifying, i) })
	}
	return t.written
}

const returningPositions = " RETURNING v.n"

// writeText builds the statement of one form.
type writeText struct {
	*Table
	Form
	columns    []int
	many, pair bool
}

func (t *Table) writeSQL(f Form, many, pair bool) string {
	w := writeText{Table: t, Form: f, columns: t.arguments(f), many: many, pair: pair}
	var sql string
	switch f.Action {
	case adapters.Update:
		sql = "UPDATE" + t.AfterVerb + " " + t.Quoted + " AS t SET " + w.assignments(w.value) + w.target(" FROM ")
	case adapters.Delete:
		sql = "DELETE FROM " + t.Quoted + " AS t" + w.target(" USING ")
	default:
		sql = w.insert() + w.onConflict()
	}
	switch t.Reply(f, many) {
	case ByPosition:
		sql += returningPositions
	case ByKey:
		sql += " RETURNING " + t.reads(KeysAndTokens)
	case ByCount:
	}
	return sql
}

// column returns the column of the i-th argument.
func (w writeText) column(i int) *Column {
	if i == len(w.columns) {
		return w.token()
	}
	return &w.Columns[w.columns[i]]
}

func (w writeText) operand(i int) string {
	if w.many && w.SetBased() {
		return element(i)
	}
	return w.dialect.Parameter(i+1, w.column(i).Type)
}

func (w writeText) value(i int) string { return w.column(i).convert(w.spelled(i)) }

func (w writeText) source() string {
	n := len(w.columns) + bit(w.Checked)
	elements := func(i int) string { return w.column(i).Type }
	switch {
	case w.pair:
		return "(VALUES (" + w.parameters(0, n) + ", 1), (" + w.parameters(1, n) + ", 2)) AS v(" + elementNames(n) + ", n)"
	case w.Reply(w.Form, true) == ByPosition:
		return w.unnestNumbered(n, elements)
	}
	return w.unnest(n, elements)
}

// parameters returns the placeholders of one among several rows of n arguments.
func (w writeText) parameters(row, n int) string {
	return list(n, ", ", func(i int) string { return w.dialect.Parameter(row*n+i+1, w.column(i).Type) })
}

// assignments sets the columns outside the key. If there is none, it sets the
// first to what it is, so that the row is still found, locked and counted.
func (w writeText) assignments(value func(i int) string) string {
	var set []int
	for i := w.Schema.KeyColumns; i < len(w.columns); i++ {
		if !w.Spares || !slices.Contains(w.identifying, w.columns[i]) {
			set = append(set, i)
		}
	}
	if set == nil {
		set = []int{0}
	}
	return list(len(set), ", ", func(i int) string { return w.column(set[i]).quoted + " = " + value(set[i]) })
}

func (w writeText) target(join string) (sql string) {
	if w.many {
		sql = join + w.source()
	}
	sql += " WHERE " + w.keyMatch(w.operand)
	if !w.Checked {
		return sql
	}
	stored, zero, unset := w.token().Text, "''", w.dialect.Literal(w.Schema.Token.Unset)
	if w.AdvancesToken() {
		stored, zero = w.token().Sort.Expr, "0"
	}
	return fmt.Sprintf("%s AND COALESCE(NULLIF(%s, %s), %s) = %s", sql, stored, zero, unset, w.operand(len(w.columns)))
}

func (w writeText) insert() string {
	n, verb := len(w.columns), w.AfterVerb
	if w.many {
		verb = w.AfterVerbMany
	}
	head := "INSERT" + verb + " INTO " + w.Quoted + " AS t "
	if n == 0 {
		return head + "DEFAULT VALUES"
	}
	head += "(" + list(n, ", ", func(i int) string { return w.column(i).quoted }) + ")" + w.BeforeValues
	switch {
	case w.Reserves:
		reservation := w.dialect.Parameter(n+1, w.dialect.Types[adapters.KindInt])
		return head + " SELECT " + list(n, ", ", w.value) + " WHERE " + fmt.Sprintf(w.dialect.Reserve, reservation)
	case !w.many:
		return head + " VALUES (" + list(n, ", ", w.value) + ")"
	case w.SetBased():
		return head + " SELECT " + list(n, ", ", w.value) + " FROM " + w.source()
	}
	return head + " VALUES " + list(w.InsertRows(), ", ", func(row int) string { return "(" + w.parameters(row, n) + ")" })
}

func (w writeText) onConflict() string {
	onKey := " ON CONFLICT (" + list(w.Schema.KeyColumns, ", ", func(i int) string { return w.Columns[i].quoted }) + ")"
	switch {
	case w.Skip == SkipDuplicate:
		return " ON CONFLICT DO NOTHING"
	case w.Skip == SkipTakenKey:
		return onKey + " DO NOTHING"
	case w.Action == adapters.Insert:
		return ""
	}
	excluded := func(i int) string { return "excluded." + w.column(i).quoted }
	sql := onKey + " DO UPDATE SET " + w.assignments(func(i int) string {
		if !w.AdvancesToken() || w.columns[i] != w.Schema.Token.Column {
			return excluded(i)
		}
		return fmt.Sprintf("CASE WHEN %[1]s <> -1 AND %[1]s < %[2]d THEN %[1]s + 1 ELSE 1 END",
			w.token().Sort.Expr, w.Schema.Token.Max)
	})
	if w.LooseKey() { // "ANN" must not replace "ann"
		sql += " WHERE " + w.keyMatch(excluded)
	}
	return sql
}

// LooseKey reports whether the table takes some keys that differ for the same.
func (t *Table) LooseKey() bool {
	for _, c := range t.Keys() {
		if len(c.Equal) > 1 {
			return true
		}
	}
	return false
}

// HighestKey returns a query for the largest key that the table holds, and the largest that it is known to have held.
func (t *Table) HighestKey() string {
	key := &t.Columns[0]
	sql := "SELECT MAX(" + key.Sort.Expr + ")"
	if key.Stored.Keys.Highest != "" {
		sql += ", " + key.Stored.Keys.Highest
	}
	return sql + " FROM " + t.Quoted + " AS t"
}
