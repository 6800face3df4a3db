package sqlstore

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// This file finds out what writes have done on a table where they return only a count: see [sqltable.Stored.CountsOnly].

// KeyLearner is a table whose inserts return no rows, and which has other ways to know a key that the database chooses.
type KeyLearner interface {
	// Numbers returns what the table's counter has given to the n rows of the last insert, or nil
	// if a trigger may have numbered some of them. It must return the number of a single row.
	Numbers(c *sqlconn.Conn, insert sqlconn.Result, n int) ([]int64, error)
	// Defaults evaluates n times the default of a column that has no counter.
	Defaults(c *sqlconn.Conn, column *sqltable.Column, n int, each func(value []driver.Value) error) error
}

// sendCounted sends updates or deletes. If they all find their rows, the count shows it. If not, it takes a read under lock to know which do.
func (e *executor) sendCounted(f sqltable.Form, ops []*adapters.Op) error {
	if !locksFirst(e.table, f) && (len(ops) == 1 || !e.miscounted) {
		err := e.sendParts(f, ops)
		if !errors.Is(err, errSwallowed) {
			return err
		}
		if e.miscounted = true; f.Checked || f.Action == adapters.Delete {
			return err // it has to be undone, where an unchecked update can simply be repeated
		}
		markStored(ops, false)
	}
	tokens, err := e.lockedTokens(ops)
	found := slices.DeleteFunc(slices.Clone(ops), func(op *adapters.Op) bool {
		token, stored := tokens.of(op)
		return !stored || f.Checked && token != op.Expect
	})
	if err != nil || len(found) == 0 {
		return err
	}
	f.Found = true
	return e.sendParts(f, found)
}

// locksFirst reports whether an update may fire a trigger and yet leave its row as it was. Repeating it would fire the trigger twice.
func locksFirst(t *sqltable.Table, f sqltable.Form) bool {
	return t.CountsOnly.Update && f.Action == adapters.Update && (t.Intercepts.Update || t.Cascades.Update && !f.Checked)
}

// drawDefaults fills in the parts of keys that are left to a default, other than a counter.
func (e *executor) drawDefaults(ops []*adapters.Op) error {
	t := e.table
	learner, ok := t.Statements.(KeyLearner)
	for i := 0; ok && i < t.Schema.KeyColumns; i++ {
		c := &t.Columns[i]
		open := slices.DeleteFunc(slices.Clone(ops), func(op *adapters.Op) bool { return !t.Defaulted(op).Has(i) })
		if len(open) == 0 || c.Stored.Default == sqltable.SerialDefault {
			continue
		}
		err := learner.Defaults(e.conn, c, len(open), func(value []driver.Value) error {
			v, err := c.Decode(value[0])
			if err != nil {
				return err
			}
			if c.Fit != nil && c.Fit(v) != nil {
				return fmt.Errorf("%w: column %q would not keep its default as it is (%w); set the key", contracts.ErrNotSupported, c.Stored.Name, c.Fit(v))
			}
			open[0].Record[i], open = v, open[1:]
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// insertAndLearnKeys runs an insert whose keys the database may choose or change. The operations get theirs only if all is well.
func (e *executor) insertAndLearnKeys(learner KeyLearner, statement sqlconn.Statement, f sqltable.Form, ops []*adapters.Op) error {
	t, keys := e.table, keysOf(ops)
	taken, err := e.holdsTakenKey(f, ops)
	if err != nil {
		return err
	}
	result, err := e.conn.Result(statement)
	switch {
	case err != nil:
		return err
	case taken: // and yet it was no duplicate
		return errRekeyed
	}
	if counted := t.CountedKey(ops[0]); counted >= 0 {
		numbers, err := learner.Numbers(e.conn, result, len(ops))
		switch {
		case err != nil:
			return err
		case numbers == nil:
			return errRekeyed
		}
		for i, number := range numbers {
			keys[i] = slices.Clone(keys[i])
			keys[i][counted] = adapters.Int(number)
		}
	}
	if t.MayRekey && t.KeyIsReadable() {
		missing := len(keys)
		if err := readKeys(e.conn, t, keys, sqltable.OnlyKeys, sqltable.NoLock, func([]driver.Value) error { missing--; return nil }); err != nil {
			return err
		}
		if missing > 0 {
			return errRekeyed
		}
	}
	for i, op := range ops {
		copy(op.Record, keys[i])
		op.Stored = true
	}
	return nil
}

// holdsTakenKey locks the rows that already have the keys given to an insert, and reports whether
// there are any. If a trigger changed such a key, the old row would otherwise be taken for the new one.
func (e *executor) holdsTakenKey(f sqltable.Form, ops []*adapters.Op) (bool, error) {
	t := e.table
	touched := func(c sqltable.Column) bool { return !slices.Contains(t.Untouched, c.Stored.Name) }
	switch {
	case f.Claim, ops[0].GenerateKey, t.CountedKey(ops[0]) >= 0: // these keys are known to be free
		return false, nil
	case !t.MayRekey, !t.KeyIsReadable(), !slices.ContainsFunc(t.Keys(), touched):
		return false, nil
	case e.conn.Isolation() >= sql.LevelSerializable && !t.Intercepts.Insert:
		return false, nil // any read locks gaps there, on which inserts deadlock: too much for a trigger that may not exist
	}
	var seen bool
	err := readKeys(e.conn, t, keysOf(ops), sqltable.OnlyKeys, sqltable.NoLock, func([]driver.Value) error { seen = true; return nil })
	if err != nil || !seen {
		return false, err
	}
	tokens, err := e.lockedTokens(ops)
	return len(tokens) > 0, err
}
