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
func (w *writer) send(f sqltable.Form, ops []*adapters.Op) (err error) {
	c, t, many := w.conn, w.table, len(ops) > 1
	byKey := func(a, b *adapters.Op) int { return a.Key().Compare(b.Key()) }
	inserts := f.Action == adapters.Insert || f.Action == adapters.Upsert
	if inserts && c.Remote() && !t.InterceptsInsert && !slices.IsSortedFunc(ops, byKey) {
		// Inserts lock their keys, so in any other order they could deadlock.
		ops = slices.Clone(ops)
		slices.SortFunc(ops, byKey)
	}
	f.Reserves = w.reserves && inserts && !f.DefaultKey
	if f.Reserves && t.OneByOne { // a rule's action may not take the statement's condition
		f.Reserves = false
		if err := w.db.Reserve(c, t, []adapters.Key{ops[0].Key()}); err != nil {
			return err
		}
	}
	statement := c.Statement("")
	statement.Commits = !c.InTransaction()
	t.Write(&statement, f, ops)
	if err := w.narrow(&statement); err != nil {
		return err
	}
	switch t.Reply(f, many) {
	case sqltable.ByCount:
		var n int
		if n, err = w.exec(statement, many); err == nil && many && n != len(ops) {
			err = errSwallowed
		}
		for _, op := range ops {
			op.Stored = n > 0
		}
	case sqltable.ByPosition:
		err = c.Query(statement, func(row []driver.Value) error {
			ops[sqlconn.Int(row[0])-1].Stored = true
			return nil
		})
	case sqltable.ByKey:
		err = w.matchKeys(statement, f, ops)
	}
	if err != nil {
		for _, op := range ops {
			op.Stored = false
		}
	}
	return err
}

// exec runs a statement, and returns the number of rows that it changed.
func (w *writer) exec(statement sqlconn.Statement, many bool) (n int, err error) {
	changes := w.db.Dialect.Changes
	if !many || changes == "" {
		return w.conn.Exec(statement)
	}
	// go-sqlite3 binds all the arguments of a query in one call to C, and those of an Exec one by one.
	if err := w.conn.Query(statement, func([]driver.Value) error { return nil }); err != nil {
		return 0, err
	}
	err = w.conn.Query(w.conn.Statement(changes), func(row []driver.Value) error {
		n = int(sqlconn.Int(row[0]))
		return nil
	})
	return n, err
}

// matchKeys runs a statement that returns keys and tokens.
func (w *writer) matchKeys(statement sqlconn.Statement, f sqltable.Form, ops []*adapters.Op) error {
	t := w.table
	tokens := make([]adapters.Value, len(ops))
	finder := opFinder{ops: ops}
	var misread error
	place := 0
	err := w.conn.Query(statement, func(row []driver.Value) error {
		// Reading on to the end, whatever a row holds, shows whether the write was stored.
		key, token, err := w.decodeKeyAndToken(row)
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

func (w *writer) decodeKeyAndToken(row []driver.Value) (adapters.Key, adapters.Value, error) {
	key := w.conn.Record(w.table.Schema.KeyColumns)
	token, err := w.table.DecodeToken(row)
	return adapters.Key(key), token, errors.Join(err, w.table.Decode(row[:len(key)], key))
}

// opFinder finds operations by key. Rows mostly come back in the order sent,
// which spares it a map.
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
