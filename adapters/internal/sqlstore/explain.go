package sqlstore

import (
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var (
	errSwallowed = fmt.Errorf("%w: a trigger, rule or policy of the table kept the row from being written", contracts.ErrConstraint)
	errTaken     = fmt.Errorf("%w: the key or a unique value is taken", contracts.ErrDuplicate)
)

func keysOf(ops []*adapters.Op) []adapters.Key {
	keys := make([]adapters.Key, len(ops))
	for i, op := range ops {
		keys[i] = op.Key()
	}
	return keys
}

// storedTokens has the token of each row that was found, by keyText. It is NULL for a type without one.
type storedTokens map[string]adapters.Value

func (w *writer) noteToken(tokens storedTokens, row []driver.Value) error {
	key, token, err := w.decodeKeyAndToken(row)
	if w.table.Schema.Token != nil {
		token = w.table.Schema.Token.Read(token)
	}
	tokens[keyText(key)] = token
	return err
}

// readTokens looks up the operations' rows.
func (w *writer) readTokens(ops []*adapters.Op) (storedTokens, error) {
	tokens := make(storedTokens, len(ops))
	each := func(row []driver.Value) error { return w.noteToken(tokens, row) }
	if !w.checksSelection() {
		return tokens, readKeys(w.conn, w.table, keysOf(ops), sqltable.KeysAndTokens, sqltable.NoLock, each)
	}
	statement := w.conn.Statement("")
	w.table.Get(&statement, keysOf(ops), sqltable.KeysAndTokens, sqltable.NoLock)
	if err := w.narrow(&statement); err != nil {
		return nil, err
	}
	return tokens, w.conn.Query(statement, each)
}

// lockedTokens is readTokens under the locks that the operations need, as far as they can be had.
func (w *writer) lockedTokens(ops []*adapters.Op) (storedTokens, error) {
	t := w.table
	keys := possible(t, keysOf(ops))
	if !w.conn.Remote() || t.Unlockable || len(keys) == 0 {
		return w.readTokens(ops)
	}
	tokens := make(storedTokens, len(ops))
	read := checkedRead{lock: t.LockFor(ops[0].Action), timeout: w.req.LockTimeout, write: func(s *sqlconn.Statement, l sqltable.Locking) error {
		t.GetChecked(s, keys, sqltable.KeysAndTokens, l)
		return nil
	}}
	r := reader{session: w.session, table: t}
	return tokens, r.settle(read, func(row []driver.Value, _ bool) error { return w.noteToken(tokens, row) })
}

// explain finds out why a statement passed over operations.
func (w *writer) explain(f sqltable.Form, ops []*adapters.Op) error {
	var missed []*adapters.Op
	for _, op := range ops {
		if !op.Stored {
			missed = append(missed, op)
		}
	}
	switch {
	case len(missed) == 0, f.DefaultKey && f.Skip != sqltable.SkipNone: // without an outcome, a generated key is drawn again
		return nil
	case f.Alters():
		return w.explainChanges(f, missed)
	}
	return w.explainInserts(f, missed)
}

func (w *writer) explainInserts(f sqltable.Form, missed []*adapters.Op) (err error) {
	t := w.table
	var tokens storedTokens
	if missed[0].IfAbsent || missed[0].GenerateKey {
		if tokens, err = w.readTokens(missed); err != nil {
			return err
		}
	}
	for _, op := range missed {
		switch token, stored := tokens[keyText(op.Key())]; {
		case stored && op.IfAbsent:
			w.conflict(op, token)
		case op.GenerateKey && (stored && f.Skip == sqltable.SkipDuplicate || f.Skip == sqltable.SkipTakenKey):
		case f.Skip == sqltable.SkipDuplicate, t.LooseKey() && (op.IfAbsent || f.Action == adapters.Upsert):
			w.fail(op, errTaken)
		case op.IfAbsent && !t.InterceptsInsert: // it was deleted after the statement
			w.conflict(op, adapters.Value{})
		default:
			w.fail(op, errSwallowed)
		}
	}
	return nil
}

// explainChanges deals with updates and deletes. If such a row is stored all the same, something has
// swallowed the write, or another writer has put the row in the place of the one that the statement saw.
func (w *writer) explainChanges(f sqltable.Form, missed []*adapters.Op) (err error) {
	mayPassOver := w.table.InterceptsChange || w.table.Guarded
	var tokens storedTokens
	if f.Checked || mayPassOver || w.conn.Remote() {
		if tokens, err = w.readTokens(missed); err != nil {
			return err
		}
	}
	for _, op := range missed {
		switch token, stored := tokens[keyText(op.Key())]; {
		case !stored && w.req.Selected != nil && !w.checksSelection():
			op.Stored = true // it was locked, so it went with another of the set
		case !stored:
			w.fail(op, contracts.ErrNotFound)
		case f.Checked && (token != op.Expect || !mayPassOver):
			w.conflict(op, token)
		case !w.conn.Remote():
			w.fail(op, errSwallowed)
		default:
			if err := w.tryLocked(f, op, mayPassOver); err != nil {
				return err
			}
		}
	}
	return nil
}

// tryLocked sends an update or a delete once more, with its row locked. A checked one that
// now finds its token has met a new row, whose token started over, and is a conflict.
func (w *writer) tryLocked(f sqltable.Form, op *adapters.Op, mayPassOver bool) error {
	c, ops := w.conn, []*adapters.Op{op}
	if !c.InTransaction() {
		if err := c.Begin(adapters.BeginRequest{}); err != nil {
			return err
		}
	}
	tokens, err := w.lockedTokens(ops)
	token, stored := tokens[keyText(op.Key())]
	switch {
	case err != nil:
		return err
	case !stored:
		w.fail(op, contracts.ErrNotFound)
		return nil
	}
	if err := c.Savepoint(); err != nil {
		return err
	}
	switch err := w.send(f, ops); {
	case err != nil && !isRefusal(err):
		return err
	case op.Stored && !f.Checked:
		return c.ReleaseSavepoint()
	case err != nil:
		w.fail(op, err)
	case !op.Stored && mayPassOver && (!f.Checked || token == op.Expect):
		w.fail(op, errSwallowed)
	default:
		op.Stored = false
		w.conflict(op, token)
	}
	return c.RollbackToSavepoint()
}

func (w *writer) conflict(op *adapters.Op, actual adapters.Value) {
	op.Actual = actual
	w.fail(op, contracts.ErrConflict)
}
