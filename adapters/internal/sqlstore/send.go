package sqlstore

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Divider is a table whose statements hold fewer operations than its BatchSize accepts.
type Divider interface {
	// StatementSize returns how many of some operations the next Write takes, at least 1.
	StatementSize(f sqltable.Form, ops []*adapters.Op) int
}

// send runs what counts as one statement, and marks as stored the operations that
// it applied. If it takes several and one of them fails, the caller undoes them together.
func (e *executor) send(f sqltable.Form, ops []*adapters.Op) (err error) {
	switch t := e.table; {
	case inSteps(t, f):
		err = e.upsertInSteps(ops)
	case !f.Inserts() && !f.Found && t.CountsOnly.On(f.Action):
		err = e.sendCounted(f, ops)
	default:
		err = e.sendParts(f, ops)
	}
	if err == nil {
		e.lostKeys = 0
		return nil
	}
	markStored(ops, false)
	if len(ops) == 1 && ops[0].GenerateKey && e.lostKey(err) {
		return nil // without an outcome, the key is drawn again
	}
	return err
}

// sendParts parts operations that set different columns, unless a statement can mix them.
func (e *executor) sendParts(f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	if shaped := t.Shape(f, ops); shaped.Mixed.IsEmpty() || t.Mixes(shaped) {
		return e.sendShaped(shaped, ops)
	}
	for _, part := range t.Unmix(f, ops) {
		if err := e.sendShaped(t.Shape(f, part), part); err != nil {
			return err
		}
	}
	return nil
}

func (e *executor) sendShaped(f sqltable.Form, ops []*adapters.Op) error {
	c, t := e.conn, e.table
	if f.Inserts() {
		byKey := func(a, b *adapters.Op) int { return a.Key().Compare(b.Key()) }
		if hasRowLocks(t) && !t.Intercepts.Insert && !f.DefaultKey && !t.Numbers(f) && !t.NeedsOrder() && !slices.IsSortedFunc(ops, byKey) {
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
	if len(ops) == 1 {
		return e.sendStatement(f, ops)
	}
	divider, divides := t.Statements.(Divider)
	for len(ops) > 0 {
		n, shaped := len(ops), f
		if divides {
			n = divider.StatementSize(f, ops)
		}
		if n == 1 && !f.Mixed.IsEmpty() { // a single row sets a column or does not
			shaped.Mixed = adapters.ColumnSet{}
			shaped = t.Shape(shaped, ops[:1])
		}
		if err := e.sendStatement(shaped, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}

// sendStatement marks no operation if it fails.
func (e *executor) sendStatement(f sqltable.Form, ops []*adapters.Op) error {
	c, t := e.conn, e.table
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
		if t.CountsOnly.Insert && f.Inserts() && (f.DefaultKey || t.MayRekey) {
			return e.insertAndLearnKeys(t.Statements.(KeyLearner), statement, f, ops) //nolint:forcetypeassert // see CountsOnly
		}
		var n int
		switch n, err = e.countChanges(statement, len(ops)); {
		case f.Found && f.Action == adapters.Update && t.CountsOnly.Update:
			n = len(ops)
		case err == nil && len(ops) > 1 && n != len(ops):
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
