package mydialect

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const (
	// maxWrittenRows and maxWrittenBytes bound a write statement. A larger one is no quicker, and holds more of the server's memory.
	maxWrittenRows, maxWrittenBytes = 500, 1 << 20
	// maxJoinedValue is the longest value that goes into a list of rows. MySQL silently cuts one of more than 16,383 characters.
	maxJoinedValue = 16000
)

var _ sqlstore.Divider = (*table)(nil)

type writeShape struct {
	sqltable.Form
	rows int
}

// write is a write statement without its arguments.
type write struct {
	*sqltable.Write
	// sql is, for a Mixed insert, only what comes before the rows, and tail what follows them.
	sql, tail string
	reply     sqltable.Reply
	cost      rowCost
}

// BatchSize takes all, and leaves their division to StatementSize. But the rows of one statement do not see each other's spellings.
func (t *table) BatchSize(_ sqltable.Form, n int, _ bool) int {
	if t.RespellsUnique() {
		return 1
	}
	return n
}

// StatementSize implements [sqlstore.Divider].
func (t *table) StatementSize(f sqltable.Form, ops []*adapters.Op) int {
	ops = ops[:min(len(ops), maxWrittenRows)]
	var apart func(op *adapters.Op) bool
	switch {
	case !f.Inserts():
		apart = func(op *adapters.Op) bool {
			return slices.ContainsFunc(op.Record, func(v adapters.Value) bool { return f.Action == adapters.Update && len(v.Text()) > maxJoinedValue })
		}
	case f.DefaultKey && t.CountsOnly.Insert: // the counter's numbers follow each other only if no row brings its own
		apart = func(op *adapters.Op) bool { return t.CountedKey(op) != t.CountedKey(ops[0]) }
	}
	n := len(ops)
	if apart != nil {
		if at := slices.IndexFunc(ops, apart); at >= 0 {
			n = at
		}
	}
	return trimmed(t.writeOf(f, 2).cost.fit(min(t.server.MaxPacket/2, maxWrittenBytes), n, func(i int) int {
		if f.Action == adapters.Delete {
			return sizeOf(ops[i].Key()) + len(ops[i].Expect.Text())
		}
		return sizeOf(ops[i].Record) + len(ops[i].Expect.Text())
	}))
}

func (t *table) Write(s sqlconn.Statement, f sqltable.Form, ops []*adapters.Op, only *adapters.Condition) (sqlconn.Statement, sqltable.Reply, error) {
	w := t.writeOf(f, len(ops))
	if f.Inserts() && !f.Mixed.IsEmpty() {
		rows := w.BindRows(&s, ops)
		s.SQL, s.Once = w.sql+rows+w.tail, true
		return s, w.reply, nil
	}
	s.SQL, s.Args = w.sql, slices.Grow(s.Args, len(ops)*w.Arguments())
	w.Bind(&s, ops)
	if only == nil {
		return s, w.reply, nil
	}
	s, err := t.Restrict(s, only)
	return s, w.reply, err
}

// DeleteWhere has the syntax for several tables, since the other takes no hint, and on MariaDB no alias.
func (t *table) DeleteWhere(test string) string { return "DELETE t FROM " + t.byKey + " WHERE " + test }

func (t *table) writeOf(f sqltable.Form, rows int) *write {
	f.Found, f.CountSuffices, f.Reserve = false, false, false // they change nothing here
	return t.writes.Get(writeShape{f, rows}, func() *write {
		w := &write{Write: sqltable.NewWrite(t.Table, f)}
		if f.Inserts() {
			t.spellInsert(w, rows)
		} else {
			t.spellChange(w, rows)
		}
		return w
	})
}

// spellChange finds several rows through a list of the operations, which the server is made to read first unless
// the table updatesInPlace. Either way it looks up each key, and so locks no other row.
func (t *table) spellChange(w *write, rows int) {
	width := w.Arguments() + len(w.Optional)
	argument := func(row, i int) string {
		sqlType := mycolumn.TypeOf(adapters.KindBool)
		if i < w.Arguments() {
			sqlType = w.Column(i).Type
		}
		return mycolumn.Typed(mytext.Marker(row*width+i+1), sqlType)
	}
	w.cost = costOf(" UNION ALL SELECT "+sqltable.List(width, ", ", func(i int) string { return argument(maxWrittenRows, i) })+
		", "+argument(maxWrittenRows, 0), width)
	switch deletes := w.Action == adapters.Delete; {
	case deletes && rows == 1:
		w.sql = t.DeleteWhere(w.Match())
	case rows == 1:
		match := w.Match()
		w.Operand = func(i int) string { return mycolumn.Stored(mytext.Marker(i+1), w.Column(i)) }
		w.sql = "UPDATE " + t.byKey + " SET " + w.Assignments() + " WHERE " + match
	case deletes:
		list := w.readFromList(rows, width, argument)
		w.sql = "DELETE t FROM " + list + " STRAIGHT_JOIN " + t.byKey + " WHERE " + w.Match()
	case rows == 2:
		w.sql = t.updatePair(w.Write, argument)
	case t.updatesInPlace():
		list, keys := w.readFromList(rows, width, argument), sqltable.List(rows, ", ", func(row int) string { return argument(row, 0) })
		w.sql = "UPDATE " + t.byKey + " STRAIGHT_JOIN " + list + " SET " + w.Assignments() + " WHERE " + w.Match() +
			" AND " + t.Columns[0].Equal[0].Expr + " IN (" + keys + ")"
	default:
		list := w.readFromList(rows, width, argument)
		w.sql = "UPDATE " + list + " STRAIGHT_JOIN " + t.byKey + " SET " + w.Assignments() + " WHERE " + w.Match()
	}
}

// readFromList returns the operations as the table v, and makes its columns the operands.
func (w *write) readFromList(rows, width int, argument func(row, i int) string) string {
	name := func(i int) string { return mytext.Quote("repokit " + strconv.Itoa(i)) }
	w.Operand, w.Many = func(i int) string { return "v." + name(i) }, true
	return "(" + sqltable.List(rows, " UNION ALL ", func(row int) string {
		return "SELECT " + sqltable.List(width, ", ", func(i int) string {
			if row == 0 {
				return argument(row, i) + " AS " + name(i)
			}
			return argument(row, i)
		})
	}) + ") AS v"
}

// updatesInPlace reports whether an update is to read the table first, by a range of keys. The server then needs no
// temporary table for the new rows, which saves a third. But it must index the list, and only MariaDB does, for a plain key.
func (t *table) updatesInPlace() bool {
	key := &t.Columns[0]
	plain := key.Type == mycolumn.TypeOf(adapters.KindInt) || key.Type == mycolumn.TypeOf(adapters.KindBytes)
	return t.server.MariaDB && t.keyIndex == "PRIMARY" && t.Schema.KeyColumns == 1 && plain &&
		len(key.Equal) == 1 && key.Equal[0].Via == nil && key.Equal[0].Expr == "t."+key.Quoted
}

// updatePair writes the two rows of a transfer without a join, whose temporary table would take longer than all the rest.
func (t *table) updatePair(w *sqltable.Write, argument func(row, i int) string) string {
	either := sqltable.List(2, " OR ", func(row int) string {
		w.Operand = func(i int) string { return argument(row, i) }
		return w.Match()
	})
	isFirst := t.KeyMatch(func(i int) string { return argument(0, i) })
	w.Many, w.Operand = true, func(i int) string {
		return "CASE WHEN " + isFirst + " THEN " + argument(0, i) + " ELSE " + argument(1, i) + " END"
	}
	return "UPDATE " + t.byKey + " SET " + w.Assignments() + " WHERE (" + either + ")"
}

func (t *table) spellInsert(w *write, rows int) {
	if w.Claim {
		// The clause locks the row in the way, and then overflows. So it changes nothing, and fires no trigger.
		key := t.Columns[0].Quoted
		w.tail = " ON DUPLICATE KEY UPDATE " + key + " = ~0 + (" + key + " <=> " + key + ")"
	}
	if !t.CountsOnly.Insert && (w.Returning || w.DefaultKey || t.MayRekey) {
		returned := t.Projected(w.Projection())
		w.reply = sqltable.ByKey
		w.tail += " RETURNING " + sqltable.List(len(returned), ", ", func(i int) string {
			return strings.ReplaceAll(returned[i].Read, "t."+returned[i].Quoted, returned[i].Quoted) // an insert takes no alias
		})
	}
	values := func(row int) string {
		w.Operand = func(i int) string { return mycolumn.Stored(mytext.Marker(row*w.Arguments()+i+1), w.Column(i)) }
		return "(" + w.Values() + ")"
	}
	w.cost = costOf(values(maxWrittenRows), w.Arguments())
	if w.sql = "INSERT INTO " + t.Quoted + " (" + w.Names() + ") VALUES "; w.Mixed.IsEmpty() {
		w.sql += sqltable.List(rows, ", ", values) + w.tail
	}
}
