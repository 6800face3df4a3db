package sqlstore

import (
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var errSwallowed = fmt.Errorf("%w: a trigger, rule or policy of the table kept the row from being written", contracts.ErrConstraint)

func keysOf(ops []*adapters.Op) []adapters.Key {
	keys := make([]adapters.Key, len(ops))
	for i, op := range ops {
		keys[i] = op.Key()
	}
	return keys
}

// storedTokens has the token of each row that was found, by keyText. It is NULL for a type without one.
type storedTokens map[string]adapters.Value

func (tokens storedTokens) add(c *sqlconn.Conn, t *sqltable.Table, row []driver.Value) error {
	key, token, err := decodeKeyAndToken(c, t, row)
	if t.Schema.Token != nil {
		token = t.Schema.Token.Read(token)
	}
	tokens[keyText(key)] = token
	return err
}

func (tokens storedTokens) of(op *adapters.Op) (token adapters.Value, stored bool) {
	token, stored = tokens[keyText(op.Key())]
	return token, stored
}

func (tokens storedTokens) has(op *adapters.Op) bool {
	_, stored := tokens.of(op)
	return stored
}

// latestLock returns the lock, if any, that it takes to read a row as a write finds it.
func (e *executor) latestLock(t *sqltable.Table) sqltable.Lock {
	if locker, ok := t.Statements.(RowLocker); ok && t.WritesLatest && e.conn.InTransaction() {
		return locker.LockFor(adapters.Update)
	}
	return sqltable.NoLock
}

// readTokens looks up the operations' rows.
func (e *executor) readTokens(ops []*adapters.Op) (storedTokens, error) {
	c, t, keys, tokens := e.conn, e.table, keysOf(ops), make(storedTokens, len(ops))
	each := func(row []driver.Value) error { return tokens.add(c, t, row) }
	filter := e.recheck()
	if filter == nil {
		return tokens, readKeys(c, t, keys, sqltable.KeysAndTokens, e.latestLock(t), each)
	}
	for len(keys) > 0 {
		statement, n := t.Statements.Get(c.Statement(""), keys, sqltable.KeysAndTokens, sqltable.NoLock)
		statement, err := t.Restrict(statement, filter)
		if err == nil {
			err = c.Query(statement, each)
		}
		if err != nil {
			return nil, err
		}
		keys = keys[n:]
	}
	return tokens, nil
}

// lockedTokens is readTokens under the locks that the operations need, as far as they can be had.
func (e *executor) lockedTokens(ops []*adapters.Op) (storedTokens, error) {
	c, t := e.conn, e.table
	locker, ok := t.Statements.(RowLocker)
	if !ok || t.Unlockable {
		return e.readTokens(ops)
	}
	keys, tokens := possible(t, keysOf(ops)), make(storedTokens, len(ops))
	if len(keys) == 0 {
		return tokens, nil
	}
	opts := LockOptions{Lock: locker.LockFor(ops[0].Action), Timeout: e.req.LockTimeout}
	return tokens, locker.LockKeys(c, keys, sqltable.KeysAndTokens, opts, func(row []driver.Value, _ bool) error { return tokens.add(c, t, row) })
}

// explain finds out why a statement passed over operations.
func (e *executor) explain(f sqltable.Form, ops []*adapters.Op) error {
	var missed []*adapters.Op
	for _, op := range ops {
		if !op.Stored {
			missed = append(missed, op)
		}
	}
	switch {
	case len(missed) == 0:
		return nil
	case f.DefaultKey && f.Skip != sqltable.SkipNone, missed[0].GenerateKey && e.losesRaces():
		return nil // without an outcome, a generated key is drawn again
	case f.Inserts():
		return e.explainInserts(f, missed)
	}
	return e.explainChanges(f, missed)
}

func (e *executor) explainInserts(f sqltable.Form, missed []*adapters.Op) (err error) {
	t := e.table
	var tokens storedTokens
	if missed[0].IfAbsent || missed[0].GenerateKey {
		if tokens, err = e.readTokens(missed); err != nil {
			return err
		}
	}
	var skipped []*adapters.Op
	for _, op := range missed {
		switch token, stored := tokens.of(op); {
		case stored && op.IfAbsent:
			e.conflict(op, token)
		case op.GenerateKey && (stored && f.Skip == sqltable.SkipDuplicate || f.Skip == sqltable.SkipTakenKey):
			// The generated key was taken. The operation has no outcome yet, and gets another key.
		case f.Skip == sqltable.SkipDuplicate:
			skipped = append(skipped, op)
		case t.LooseKey() && (op.IfAbsent || f.Action == adapters.Upsert):
			e.fail(op, t.DuplicateKey())
		case op.IfAbsent && !t.MayPassOver(adapters.Insert): // the row in its way was deleted after the statement
			e.conflict(op, adapters.Value{})
		default:
			e.fail(op, errSwallowed)
		}
	}
	return e.blameSkipped(f, skipped)
}

// explainChanges deals with updates and deletes. If a missed row is stored all the same, a trigger or a policy has
// passed over the write, or another writer has put the row in the place of the one that the statement saw.
func (e *executor) explainChanges(f sqltable.Form, missed []*adapters.Op) (err error) {
	mayPassOver, otherWriters := e.table.MayPassOver(f.Action) || e.table.RowSecurity, hasRowLocks(e.table)
	var tokens storedTokens
	if f.Checked || mayPassOver || otherWriters {
		if tokens, err = e.readTokens(missed); err != nil {
			return err
		}
	}
	for _, op := range missed {
		switch token, stored := tokens.of(op); {
		case !stored && e.req.Selected != nil && e.recheck() == nil:
			op.Stored = true // the row was locked, so only the cascade of another selected row can have removed it
		case !stored:
			e.fail(op, contracts.ErrNotFound)
		case f.Checked && (token != op.Expect || !mayPassOver):
			e.conflict(op, token)
		case !otherWriters:
			e.fail(op, errSwallowed)
		default:
			if err := e.retryLocked(f, op, mayPassOver); err != nil {
				return err
			}
		}
	}
	return nil
}

// retryLocked sends an update or a delete once more, with its row locked. A checked one that
// now finds its token has met a new row, whose token started over, and is a conflict.
func (e *executor) retryLocked(f sqltable.Form, op *adapters.Op, mayPassOver bool) error {
	c, ops := e.conn, []*adapters.Op{op}
	if !c.InTransaction() {
		if err := c.Begin(adapters.BeginRequest{}); err != nil {
			return err
		}
	}
	tokens, err := e.lockedTokens(ops)
	token, stored := tokens.of(op)
	switch {
	case err != nil:
		return err
	case !stored:
		e.fail(op, contracts.ErrNotFound)
		return nil
	}
	if err := c.Savepoint(); err != nil {
		return err
	}
	f.Found = !f.Checked
	switch err := e.send(f, ops); {
	case err != nil && !isRefusal(err):
		return err
	case op.Stored && !f.Checked:
		return c.ReleaseSavepoint()
	case err != nil:
		e.fail(op, err)
	case !op.Stored && mayPassOver && (!f.Checked || token == op.Expect):
		e.fail(op, errSwallowed)
	default:
		op.Stored = false
		e.conflict(op, token)
	}
	return c.RollbackToSavepoint()
}
