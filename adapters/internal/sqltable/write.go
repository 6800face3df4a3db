package sqltable

import (
	"cmp"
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

// Form says what a write statement is to do. A table with NoUpsert is never asked for an upsert or a Skip.
type Form struct {
	Action adapters.Action
	// Checked makes an update or a delete compare the token.
	Checked bool
	Skip    Skip
	// CountSuffices permits an update or a delete of many rows to reply ByCount, if that is cheaper.
	CountSuffices bool
	// Reserve makes an insert or an upsert of one row reserve its key first.
	// It is set only if the table has offered that, as a sqlstore.KeyReserver.
	Reserve bool
	// Claim is for an insert that an update will follow if a key is taken. It then fails with any refusal, but should leave
	// the row in its way locked as for an update: writers that each kept a shared lock on that row would deadlock.
	Claim bool
	// Found means that the rows of an update or a delete are locked, and known to match.
	Found bool

	// The rest is set by [Table.Shape].

	// DefaultKey leaves some inserted row's key, or a part of it, to the database. The reply must
	// be ByKey, in the order of the operations. Only a statement of one row has a Skip too.
	DefaultKey bool
	// Overrides makes an insert also set the counters that otherwise take no value.
	Overrides bool
	// Returning asks for the reply ByKey, with whole rows.
	Returning bool
	// Omit holds the columns that every new row leaves to the database, and Keep those that stay as they are in every stored row.
	Omit, Keep adapters.ColumnSet
	// Mixed holds the columns that only some of the operations set. See [Table.Mixes].
	Mixed adapters.ColumnSet
}

// Inserts reports whether the statement may add rows. If not, it updates or deletes stored ones.
func (f Form) Inserts() bool { return f.Action == adapters.Insert || f.Action == adapters.Upsert }

// Projection returns what a reply ByKey has of each row.
func (f Form) Projection() Projection {
	if f.Returning {
		return WholeRows
	}
	return KeysAndTokens
}

// Reply is how a write statement tells which rows it has written.
type Reply uint8

const (
	// ByCount gives only their number, in which a row that was found but not changed counts.
	// If a statement of several operations falls short, the store undoes it and tries smaller ones.
	ByCount Reply = iota
	// ByPosition returns a row for each, with its place among the operations, from 1.
	ByPosition
	// ByKey returns a row of [Form.Projection] for each. An upsert on a table that AdvancesToken needs it.
	ByKey
)

// Write writes the standard parts of a write statement, for [Statements] to put together.
//
// Each operation has one argument for each column that the statement finds rows by or sets,
// starting with the key, and then one for the expected token if the form is Checked.
// A Mixed update then has a boolean for each of Optional, which says that the operation keeps that column.
type Write struct {
	*Table
	Form
	// Operand returns the expression for the i-th argument of an operation.
	// It starts as the argument's placeholder, which suits a statement of one operation.
	Operand func(i int) string
	// Many means that the operands range over several operations.
	Many bool

	// Optional holds the Mixed columns of an update, and is nil if there are none.
	Optional []int

	columns []int // those that have arguments
}

// NewWrite begins a statement.
func NewWrite(t *Table, f Form) *Write {
	w := &Write{Table: t, Form: f}
	w.Operand = func(i int) string { return t.dialect.Placeholder(i+1, w.Column(i).Type) }
	switch f.Action {
	case adapters.Delete:
		w.columns = t.written[:t.Schema.KeyColumns]
	case adapters.Update:
		w.columns = slices.DeleteFunc(slices.Clone(t.written), f.Keep.Has)
		for _, i := range w.columns {
			if f.Mixed.Has(i) {
				w.Optional = append(w.Optional, i)
			}
		}
	default:
		w.columns = slices.DeleteFunc(slices.Clone(t.written), f.Omit.Has)
	}
	if f.Overrides {
		w.columns = append(w.columns, t.owned.overridable...)
	}
	return w
}

// Arguments returns the number of arguments of one operation, without those for Optional.
func (w *Write) Arguments() int {
	if w.Checked {
		return len(w.columns) + 1
	}
	return len(w.columns)
}

// Column returns the column of the i-th argument.
func (w *Write) Column(i int) *Column {
	if i == len(w.columns) {
		return w.Token()
	}
	return &w.Columns[w.columns[i]]
}

// Argument returns the value of an operation's i-th argument.
func (w *Write) Argument(op *adapters.Op, i int) adapters.Value {
	if i == len(w.columns) {
		return op.Expect
	}
	if w.Optional != nil && w.Mixed.Has(w.columns[i]) && w.Kept(op).Has(w.columns[i]) {
		return adapters.Value{} // nothing has checked that the column can take the value
	}
	return w.given(op, w.columns[i])
}

// given returns an operation's value for a column. A copy's time token that was never set stays NULL if it can, and does not become a date.
func (t *Table) given(op *adapters.Op, column int) adapters.Value {
	v := op.Record[column]
	if t.copiesNullToken(op, column) {
		return adapters.Value{}
	}
	return v
}

// Bind binds the arguments of one operation after another.
func (w *Write) Bind(s *sqlconn.Statement, ops []*adapters.Op) {
	columns := w.Columns
	for _, op := range ops {
		if w.Optional != nil {
			w.bindMixed(s, op)
			continue
		}
		for _, i := range w.columns {
			v := op.Record[i]
			if op.Verbatim { // spares most values the call
				v = w.given(op, i)
			}
			s.Bind(columns[i].store(v))
		}
		if w.Checked {
			s.Bind(w.Token().Encode(op.Expect))
		}
	}
}

func (w *Write) bindMixed(s *sqlconn.Statement, op *adapters.Op) {
	for i := range w.columns {
		s.Bind(w.Column(i).store(w.Argument(op, i)))
	}
	if w.Checked {
		s.Bind(w.Token().Encode(op.Expect))
	}
	for _, column := range w.Optional {
		s.Bind(w.Kept(op).Has(column))
	}
}

// Placeholders lists the placeholders of the nth operation of Bind, counted from 0.
func (w *Write) Placeholders(n int) string {
	width := w.Arguments()
	return List(width, ", ", func(i int) string { return w.dialect.Placeholder(n*width+i+1, w.Column(i).Type) })
}

// Names lists the columns that an insert sets.
func (w *Write) Names() string {
	return List(len(w.columns), ", ", func(i int) string { return w.Column(i).Quoted })
}

// Values lists the values that an insert stores.
func (w *Write) Values() string { return List(len(w.columns), ", ", w.value) }

// BindRows binds the operations of a Mixed insert, and returns their rows for VALUES.
func (w *Write) BindRows(s *sqlconn.Statement, ops []*adapters.Op) string {
	return List(len(ops), ", ", func(n int) string {
		row, bound := NewWrite(w.Table, w.Shape(Form{Action: adapters.Insert}, ops[n:n+1])), len(s.Args)
		row.Operand = func(i int) string { return w.dialect.Placeholder(bound+i+1, row.Column(i).Type) }
		row.Bind(s, ops[n:n+1])
		return "(" + List(len(w.columns), ", ", func(i int) string {
			if at, set := slices.BinarySearch(row.columns, w.columns[i]); set {
				return row.value(at)
			}
			return cmp.Or(w.Column(i).Stored.AskForDefault, "DEFAULT")
		}) + ")"
	})
}

func (w *Write) value(i int) string { return w.Column(i).converted(w.spelled(i)) }

// Assignments returns the SET list of an update.
func (w *Write) Assignments() string {
	return w.assign(func(i int) string {
		c, value := w.Column(i), w.value(i)
		if at := slices.Index(w.Optional, w.columns[i]); at >= 0 {
			return c.unless(w.Operand(w.Arguments()+at), c.unlessSame(value))
		}
		return c.unlessSame(value)
	})
}

// unless returns the value for an assignment that leaves the column as it is if a test holds.
func (c *Column) unless(test, value string) string {
	return "CASE WHEN " + test + " THEN t." + c.Quoted + " ELSE " + value + " END"
}

func (c *Column) unlessSame(value string) string {
	if c.Same == nil {
		return value
	}
	return c.unless(c.Same(value), value)
}

// UpsertAssignments returns the SET list of an upsert that has found a stored row.
// proposed returns the expression for the i-th value of the row that was to be inserted.
// nextTime is an expression for one step after the stored token, and is needed only if that is a time.
func (w *Write) UpsertAssignments(proposed func(i int) string, nextTime string) string {
	return w.assign(func(i int) string {
		switch {
		case !w.AdvancesToken() || w.columns[i] != w.Schema.Token.Column:
			return w.Column(i).unlessSame(proposed(i))
		case w.HasTimeToken():
			return fmt.Sprintf("CASE WHEN %[1]s >= %[2]s THEN %[3]s ELSE %[2]s END", w.Token().Sort.Expr, proposed(i), nextTime)
		}
		return fmt.Sprintf("CASE WHEN %[1]s <> -1 AND %[1]s < %[2]d THEN %[1]s + 1 ELSE 1 END", w.Token().Sort.Expr, w.Schema.Token.Max)
	})
}

// assign sets the columns outside the key. If there is none, it sets the first column
// that takes a value to what it is, so that the row is still found, locked and counted.
func (w *Write) assign(value func(i int) string) string {
	var set []int
	for i := w.Schema.KeyColumns; i < len(w.columns); i++ {
		if !w.Keep.Has(w.columns[i]) {
			set = append(set, i)
		}
	}
	if set == nil {
		free := slices.IndexFunc(w.Stored.Columns, func(c StoredColumn) bool { return !c.Computed && !slices.Contains(w.Unreadable, c.Name) })
		if w.Columns[0].Stored.Computed && free >= 0 {
			name := w.dialect.Quote(w.Stored.Columns[free].Name)
			return name + " = t." + name
		}
		set = []int{0}
	}
	return List(len(set), ", ", func(i int) string { return w.Column(set[i]).Quoted + " = " + value(set[i]) })
}

// Match returns the test for the row that an update or a delete is meant for: it has the key,
// and the expected token if the form is Checked. A stored token of NULL or zero counts as the unset one.
func (w *Write) Match() string {
	sql := w.KeyMatch(w.Operand)
	if !w.Checked {
		return sql
	}
	stored, zero, unset := w.Token().Text, "''", w.dialect.Literal(w.Schema.Token.Unset)
	if w.AdvancesToken() {
		stored, zero = w.Token().Sort.Expr, cmp.Or(w.Token().Zero, w.dialect.Literal(w.Token().Field.Zero))
	}
	return fmt.Sprintf("%s AND COALESCE(NULLIF(%s, %s), %s) = %s", sql, stored, zero, unset, w.Operand(len(w.columns)))
}
