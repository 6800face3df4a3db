package sqlstore

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// send runs what counts as one statement, and marks as stored the operations that it applied. If it
// takes several, because the operations set different columns, the caller undoes them together.
func (e *executor) send(f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	if shaped := t.Shape(f, ops); shaped.Mixed.IsEmpty() || t.Mixes(f.Action) {
		return e.sendShaped(shaped, ops)
	}
	for _, part := range t.Unmix(f, ops) {
		if err := e.sendShaped(t.Shape(f, part), part); err != nil {
			markStored(ops, false)
			return err
		}
	}
	return nil
}

func (e *executor) sendShaped(f sqltable.Form, ops []*adapters.Op) error {
	c, t := e.conn, e.table
	if f.Inserts() {
		byKey := func(a, b *adapters.Op) int { return a.Key().Compare(b.Key()) }
		if hasRowLocks(t) && !t.Intercepts.Insert && !f.DefaultKey && !t.Numbers(f) && !slices.IsSortedFunc(ops, byKey) {
			// Inserts lock their keys, so in any other order they could deadlock.
			ops = slices.Clone(ops)
			slices.SortFunc(ops, byKey)
		}
		// The engine reserves keys only in its own transactions.
		if reserver, ok := t.Statements.(KeyReserver); ok && e.standalone && len(e.req.Ops) == 1 && !f.DefaultKey {
			if f.Reserve = reserver.ReservesInWrite(); !f.Reserve {
				if err := reserver.Reserve(c, keysOf(ops)); err != nil {
					return err
				}
			}
		}
	}
	statement, reply, err := t.Statements.Write(c.Statement(""), f, ops, e.recheck())
	if err != nil {
		return err
	}
	if e.inline && c.Stateless() {
		if inliner, ok := e.db.Dialect.(Inliner); ok {
			statement = inliner.Inline(statement)
		}
	}
	statement.Commits = !c.InTransaction()
	switch reply {
	case sqltable.ByCount:
		var n int
		if n, err = e.countChanges(statement, len(ops)); err == nil && len(ops) > 1 && n != len(ops) {
			err = errSwallowed
		}
		markStored(ops, n > 0)
	case sqltable.ByPosition:
		err = c.Query(statement, func(row []driver.Value) error {
			ops[sqlconn.Int(row[0])-1].Stored = true
			return nil
		})
	case sqltable.ByKey:
		err = e.matchRows(statement, f, ops)
	}
	if err != nil {
		markStored(ops, false)
	}
	return err
}

func markStored(ops []*adapters.Op, stored bool) {
	for _, op := range ops {
		op.Stored = stored
	}
}

// recheck returns the filter that a delete of selected rows has to test again,
// because the role may not have been able to lock them all. Otherwise it returns nil.
func (e *executor) recheck() *adapters.Condition {
	if e.table.Unlockable || e.table.RowSecurity {
		return e.req.Selected
	}
	return nil
}

// countChanges runs a write of some rows, and returns the number that it changed.
func (e *executor) countChanges(statement sqlconn.Statement, rows int) (n int, err error) {
	counter, ok := e.db.Dialect.(ChangeCounter)
	if !ok || rows == 1 {
		return e.conn.Exec(statement)
	}
	if err := e.conn.Query(statement, func([]driver.Value) error { return nil }); err != nil {
		return 0, err
	}
	err = e.conn.Query(e.conn.Statement(counter.ChangesQuery()), func(row []driver.Value) error {
		n = int(sqlconn.Int(row[0]))
		return nil
	})
	return n, err
}
