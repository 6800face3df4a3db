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

// repliedRow is what a statement has returned for one operation.
type repliedRow struct {
	key    adapters.Key // nil unless the database has chosen it
	token  adapters.Value
	result adapters.Record // nil unless the form is Returning
}

// matchRows runs a statement that replies ByKey. The operations get their keys, tokens and results only if all is well.
func (e *executor) matchRows(statement sqlconn.Statement, f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	replies := make([]repliedRow, 1) // of constant size, so that it stays on the stack
	if len(ops) > 1 {
		replies = make([]repliedRow, len(ops))
	}
	finder := opFinder{ops: ops}
	var misread error
	place := 0
	err := e.conn.Query(statement, func(row []driver.Value) error {
		// Reading on to the end, whatever a row holds, shows whether the write was stored.
		key, token, err := decodeKeyAndToken(e.conn, t, row)
		i := place
		if !f.DefaultKey {
			i = finder.find(key)
		}
		switch {
		case err != nil && f.DefaultKey && ops[0].GenerateKey && !decodes(&t.Columns[0], row[0]):
			misread = exhausted(&t.Columns[0])
		case err != nil && !statement.Commits:
			misread = err
		case i < 0, i >= len(ops), t.MayRekey && f.Inserts() && !keepsKey(t, ops, i, place, key):
			misread = errRekeyed
		default:
			ops[i].Stored, replies[i].token = true, token
			if f.DefaultKey || t.MayRekey && ops[i].GenerateKey {
				replies[i].key = slices.Clone(key)
			}
			if f.Returning {
				replies[i].result = revised(t, ops[i].Record, row)
			}
		}
		place++
		return nil
	})
	if err == nil && f.DefaultKey && len(ops) > 1 && place != len(ops) {
		return errSwallowed
	}
	if err = errors.Join(err, misread); err != nil {
		return err
	}
	for i, op := range ops {
		copy(op.Record, replies[i].key)
		if op.Result = replies[i].result; op.Result != nil {
			copy(op.Result, op.Key())
		}
		if op.Stored && f.Action == adapters.Upsert && t.AdvancesToken() {
			op.Record[t.Schema.Token.Column] = t.Schema.Token.Read(replies[i].token)
		}
	}
	return nil
}

func decodes(c *sqltable.Column, stored driver.Value) bool {
	_, err := c.Decode(stored)
	return err == nil
}

// keepsKey reports whether the row at a place in the reply, which a trigger may
// have given any key, can be that of operation i. Only a key that is generated, or
// a part that is left to the database, may differ, and only where there is no doubt whose it is.
func keepsKey(t *sqltable.Table, ops []*adapters.Op, i, place int, key adapters.Key) bool {
	op := ops[i]
	if op.GenerateKey && (len(ops) == 1 || t.Columns[0].Stored.Keys.Default) {
		return key[0].Int() > 0 && key[0].Int() <= op.Schema.Columns[0].Max
	}
	defaulted := t.Defaulted(op)
	for column, v := range key {
		if v != op.Record[column] && !defaulted.Has(column) {
			return false
		}
	}
	return i == place
}

// decodeKeyAndToken reads a row of KeysAndTokens or WholeRows.
func decodeKeyAndToken(c *sqlconn.Conn, t *sqltable.Table, row []driver.Value) (adapters.Key, adapters.Value, error) {
	key := c.Record(t.Schema.KeyColumns)
	if token := t.Schema.Token; token != nil && len(row) == len(t.Columns) {
		row = row[:token.Column+1]
	}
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
