package mydialect

import (
	"bytes"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// A query with a lock clause would wait for rows that do not match, and keep those that lie past its limit. So it runs
// without one, and its rows are then locked by key. If they are all as it found them, its answer stands. If not, it
// runs again. The locks of earlier runs are kept, so the second run is mostly the last. But to wait for a new row while
// holding later ones could deadlock, so a repeat does not wait if the caller has a way to give up its locks and start over.

var (
	errPastSnapshot = fmt.Errorf("%w: another transaction has changed the row since this one took its snapshot", contracts.ErrConflict)
	// errNoRepeat ends a read whose rows have changed in an application's transaction. The
	// server does not tell that one's level, so another read without a lock might see the old rows again.
	errNoRepeat = errors.New("the read cannot be repeated")
)

func (l *locker) LockMatches(c *sqlconn.Conn, req adapters.QueryRequest, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	lock, err := lockClause(l.server, opts.Lock), errNoRepeat
	switch {
	case req.SkipLocked && l.Unwritable != nil:
		return fmt.Errorf("%w: SkipLocked on a table whose engine has no row locks", contracts.ErrNotSupported)
	case req.SkipLocked:
		if lock += skipLocked; l.locksByKey(c) {
			err = l.claim(c, &req, opts, allLocked(each))
		}
	case l.wayOn(c) != byPlan:
		read := func(each rowFunc) error { return l.query(c, &req, l.SelectList(sqltable.WholeRows), "", each) }
		err = l.lockFound(c, opts, &req.Where, read, allLocked(each))
	}
	if !errors.Is(err, errNoRepeat) {
		return err
	}
	return l.query(c, &req, l.SelectList(sqltable.WholeRows), lock, allLocked(each))
}

const skipLocked = " SKIP LOCKED"

func (l *locker) query(c *sqlconn.Conn, req *adapters.QueryRequest, selectList, lock string, each rowFunc) error {
	s := c.Statement("")
	if err := l.Select(&s, req, selectList, lock); err != nil {
		return err
	}
	return c.Query(s, each)
}

// foundRow is a copy of a row that begins with all the mapped columns.
type foundRow struct {
	values []driver.Value
	key    adapters.Key
	id     string // the same for equal keys
}

// keep returns a function that appends each row to a list.
func (l *locker) keep(rows *[]foundRow) rowFunc {
	return func(row []driver.Value) error {
		key, id, err := l.keyOf(row)
		values := slices.Clone(row)
		for i, v := range values {
			if raw, ok := v.([]byte); ok {
				values[i] = bytes.Clone(raw)
			}
		}
		*rows = append(*rows, foundRow{values, key, id})
		return err
	}
}

func (l *locker) keyOf(row []driver.Value) (key adapters.Key, id string, err error) {
	key = make(adapters.Key, l.Schema.KeyColumns)
	if err = l.Decode(row[:len(key)], adapters.Record(key)); err == nil && slices.ContainsFunc(key, adapters.Value.IsNull) {
		err = fmt.Errorf("%w: a row of %q has NULL in its key", contracts.ErrSchema, l.Name)
	}
	return key, string(adapters.AppendValues(nil, key...)), err
}

// lockFound repeats a read that takes no lock until it has locked the rows as that read
// found them, and then yields them. where is nil unless the read is a query, and is then its filter.
func (l *locker) lockFound(c *sqlconn.Conn, opts sqlstore.LockOptions, where *adapters.Condition, read func(each rowFunc) error, each rowFunc) error {
	held := map[string]bool{}
	for run, start := 1, time.Now(); opts.MayRun(run, start); run++ {
		var rows []foundRow
		if err := read(l.keep(&rows)); err != nil {
			return err
		}
		wanted := slices.DeleteFunc(slices.Clone(rows), func(r foundRow) bool { return held[r.id] })
		slices.SortFunc(wanted, func(a, b foundRow) int { return a.key.Compare(b.key) })
		wanted = slices.CompactFunc(wanted, func(a, b foundRow) bool { return a.id == b.id })
		stands, err := l.lockAsFound(c, wanted, opts, held)
		if err == nil && stands && where != nil && hasSQL(where) {
			stands, err = l.allMatch(c, wanted, where)
		}
		switch {
		case err != nil:
			return err
		case stands:
			return yieldAll(rows, each)
		case l.wayOn(c) == byKeyAsLatest:
			opts.HoldsLater = true
		case !opts.First || run > 1:
			return errPastSnapshot
		default: // nothing has been seen of the snapshot, so a later one will do, which is taken once the rows are locked
			clear(held)
			if err := c.Restart(c.Isolation(), false); err != nil {
				return err
			}
			if _, err := l.lockAsFound(c, wanted, opts, held); err != nil {
				return err
			}
		}
	}
	return sqlstore.ErrKeptChanging
}

func yieldAll(rows []foundRow, each rowFunc) error {
	for _, r := range rows {
		if err := each(r.values); err != nil {
			return err
		}
	}
	return nil
}

// lockAsFound locks rows that are in key order, and adds them to held. It reports whether all are still as they were found.
func (l *locker) lockAsFound(c *sqlconn.Conn, rows []foundRow, opts sqlstore.LockOptions, held map[string]bool) (same bool, err error) {
	before, noWait, tally := len(held), opts.HoldsLater && opts.MayReplay, l.newTally(rows)
	for keys := keysOfFound(rows); len(keys) > 0; {
		s, n := l.Statements.Get(c.Statement(""), keys, sqltable.WholeRows, opts.Lock)
		if keys = keys[n:]; noWait {
			s.SQL += skipLocked
		}
		err := c.Query(s, func(row []driver.Value) error {
			id, err := tally.add(row)
			held[id] = true
			return err
		})
		if err != nil {
			return false, err
		}
	}
	if noWait && len(held) < before+len(rows) {
		return false, adapters.ErrReplay
	}
	return tally.same == len(rows), nil
}

func keysOfFound(rows []foundRow) []adapters.Key {
	keys := make([]adapters.Key, len(rows))
	for i, r := range rows {
		keys[i] = r.key
	}
	return keys
}

// tally counts the rows that a second read gives as the first has found them.
type tally struct {
	*locker
	found map[string][]driver.Value
	same  int
}

func (l *locker) newTally(rows []foundRow) *tally {
	t := &tally{locker: l, found: make(map[string][]driver.Value, len(rows))}
	for _, r := range rows {
		t.found[r.id] = r.values
	}
	return t
}

func (t *tally) add(row []driver.Value) (id string, err error) {
	_, id, err = t.keyOf(row)
	before, ok := t.found[id]
	for i := 0; ok && i < len(row); i++ {
		ok = sameValue(&t.Columns[i], before[i], row[i])
	}
	if ok {
		t.same++
	}
	return id, err
}

// sameValue allows for the two protocols, which may give one value in different forms.
func sameValue(column *sqltable.Column, a, b driver.Value) bool {
	rawA, isRaw := a.([]byte)
	if rawB, bothRaw := b.([]byte); isRaw && bothRaw && bytes.Equal(rawA, rawB) || !isRaw && a == b {
		return true
	}
	valueA, errA := column.Decode(a)
	valueB, errB := column.Decode(b)
	return errA == nil && errB == nil && valueA == valueB
}

func hasSQL(c *adapters.Condition) bool {
	return c.Op == query.OpSQL || slices.ContainsFunc(c.Conditions, func(c adapters.Condition) bool { return hasSQL(&c) })
}

// allMatch checks locked rows against a filter, whose SQL may test more than the mapped columns.
func (l *locker) allMatch(c *sqlconn.Conn, rows []foundRow, where *adapters.Condition) (bool, error) {
	matches := 0
	for keys := keysOfFound(rows); len(keys) > 0; {
		s := c.Statement("")
		n, length := l.bindList(&s, keys)
		s.SQL, keys = "SELECT COUNT(*)"+l.fromList(length)+" WHERE "+sqltable.Always, keys[n:]
		s, err := l.Restrict(s, where)
		if err == nil {
			err = c.Query(s, func(row []driver.Value) error {
				matches += int(sqlconn.Int(row[0]))
				return nil
			})
		}
		if err != nil {
			return false, err
		}
	}
	return matches == len(rows), nil
}
