package sqlstore

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var errRekeyed = fmt.Errorf("%w: a trigger of the table gave the row another key", contracts.ErrConstraint)

// send runs one statement, and marks as stored the operations that it applied.
func (e *executor) send(f sqltable.Form, ops []*adapters.Op) error {
	c, t := e.conn, e.table
	if f.Inserts() {
		byKey := func(a, b *adapters.Op) int { return a.Key().Compare(b.Key()) }
		if hasRowLocks(t) && !t.Intercepts.Insert && !slices.IsSortedFunc(ops, byKey) {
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
		err = e.matchKeys(statement, f, ops)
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

// matchKeys runs a statement that returns keys and tokens.
func (e *executor) matchKeys(statement sqlconn.Statement, f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	tokens := make([]adapters.Value, len(ops))
	finder := opFinder{ops: ops}
	var misread error
	place := 0
	err := e.conn.Query(statement, func(row []driver.Value) error {
		// Reading on to the end, whatever a row holds, shows whether the write was stored.
		key, token, err := decodeKeyAndToken(e.conn, t, row)
		i := finder.find(key)
		switch {
		case err != nil && !statement.Commits:
			misread = err
		case i < 0, t.MayRekey && !keepsKey(ops, i, place, key):
			misread = errRekeyed
		default:
			ops[i].Stored, tokens[i] = true, token
			if f.DefaultKey || t.MayRekey && ops[i].GenerateKey {
				ops[i].Record[0] = key[0]
			}
		}
		place++
		return nil
	})
	if err = errors.Join(err, misread); err != nil || f.Action != adapters.Upsert || !t.AdvancesToken() {
		return err
	}
	for i, op := range ops {
		if op.Stored {
			op.Record[t.Schema.Token.Column] = t.Schema.Token.Read(tokens[i])
		}
	}
	return nil
}

// keepsKey reports whether the row at a place in the reply, which a trigger may
// have given any key, can be that of operation i. Only a key that is generated
// may differ, and only where there is no doubt whose it is.
func keepsKey(ops []*adapters.Op, i, place int, key adapters.Key) bool {
	if op := ops[i]; len(ops) == 1 && op.GenerateKey {
		return key[0].Int() > 0 && key[0].Int() <= op.Schema.Columns[0].Max
	}
	return i == place && slices.Equal(ops[i].Key(), key)
}

func decodeKeyAndToken(c *sqlconn.Conn, t *sqltable.Table, row []driver.Value) (adapters.Key, adapters.Value, error) {
	key := c.Record(t.Schema.KeyColumns)
	token, err := t.DecodeToken(row)
	return adapters.Key(key), token, errors.Join(err, t.Decode(row[:len(key)], key))
}

// opFinder finds operations by key. Rows mostly come back in the order sent,
// and then it needs no map.
type opFinder struct {
	ops    []*adapters.Op
	next   int
	places map[string]int
}

func (f *opFinder) find(key adapters.Key) int {
	if len(f.ops) == 1 {
		return 0
	}
	for ; f.next < len(f.ops); f.next++ {
		if slices.Equal(f.ops[f.next].Key(), key) {
			return f.next
		}
	}
	if f.places == nil {
		f.places = make(map[string]int, len(f.ops))
		for i, op := range f.ops {
			f.places[keyText(op.Key())] = i + 1
		}
	}
	return f.places[keyText(key)] - 1
}

func keyText(key adapters.Key) string { return string(adapters.AppendValues(nil, key...)) }
