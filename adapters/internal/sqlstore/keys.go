package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxDraws bounds how often a generated key is drawn again because it was taken.
const maxDraws = 10000

var errNoFreeKey = fmt.Errorf("%w: %d generated keys in a row were taken; move the key's sequence past the table's keys",
	contracts.ErrConstraint, maxDraws)

// passKeys keeps the table's sequence ahead of keys that are given by hand. For
// rows that are stored verbatim, it does the same with the sequences of other columns.
func (w *writer) passKeys(ops []*adapters.Op) error {
	columns := w.table.Columns
	if !ops[0].Verbatim {
		columns = columns[:1]
	}
	for i := range columns {
		c := &columns[i]
		if c.Stored.Keys.Sequence == nil || c.Field.Kind != adapters.KindInt {
			continue
		}
		err := c.Stored.Keys.Sequence.Pass(w.conn, func(yield func(int64) bool) {
			for _, op := range ops {
				if !yield(op.Record[i].Int()) {
					return
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// insertGenerated numbers operations and inserts them. Another writer may store
// one of the numbers first; that operation then gets a new one.
func (w *writer) insertGenerated(group []*adapters.Op) error {
	ops := slices.Clone(group)
	for range maxDraws {
		if err := w.insertNumbered(ops); err != nil {
			return err
		}
		ops = slices.DeleteFunc(ops, isSettled)
		if len(ops) == 0 || w.stopped() {
			return nil
		}
	}
	for _, op := range ops {
		w.fail(op, errNoFreeKey)
	}
	return nil
}

// maxDoubtfulDraws is maxDraws beside a trigger, whose duplicate in another table may look like one of the key.
const maxDoubtfulDraws = 100

// lostKey reports whether an insert has failed because another writer has stored its generated key first.
func (e *executor) lostKey(err error) bool {
	e.lostKeys++
	return e.losesRaces() && e.table.BreaksKey(err) && (!e.table.Cascades.Insert || e.lostKeys <= maxDoubtfulDraws)
}

// insertNumbered inserts as many of the operations as one draw has numbers for.
func (w *writer) insertNumbered(ops []*adapters.Op) error {
	key, f := &w.table.Columns[0], w.form(ops[0], len(ops))
	if key.Stored.Keys.Default {
		return w.insertDefault(f, ops)
	}
	numbers, err := w.nextKeys(len(ops), ops[len(ops)-1].Record[0].Int())
	if err != nil {
		return err
	}
	numbers = slices.DeleteFunc(numbers, func(number int64) bool { return !holds(key, number) })
	if len(numbers) == 0 {
		return w.refuseNumbers(ops)
	}
	for i, number := range numbers {
		ops[i].Record[0] = adapters.Int(number)
	}
	return w.execute(f, ops[:len(numbers)])
}

// insertDefault leaves the keys to the database.
func (w *writer) insertDefault(f sqltable.Form, ops []*adapters.Op) error {
	if f.DefaultKey = true; f.Skip != sqltable.SkipNone {
		f.Skip = sqltable.SkipTakenKey // the key is not known, so it must be the only reason for a miss
	}
	key := &w.table.Columns[0]
	err := w.execute(f, ops)
	if err == nil && slices.ContainsFunc(ops, func(op *adapters.Op) bool { return op.Stored && !holds(key, op.Record[0].Int()) }) {
		return exhausted(key)
	}
	if err != nil || !w.losesRaces() || !w.table.KeyIsReadable() || w.stopped() {
		return err
	}
	if ops = slices.DeleteFunc(slices.Clone(ops), isSettled); len(ops) == 0 {
		return nil
	}
	// A counter that has run out may repeat its last number.
	found, err := w.queryKeys(sqltable.HighestKey(w.table))
	if err == nil && !holds(key, max(0, found[0])+1) {
		return w.refuseNumbers(ops)
	}
	return err
}

func isSettled(op *adapters.Op) bool { return op.Stored || op.Err != nil }

// refuseNumbers fails operations for which there is no number, once it is sure of that.
func (w *writer) refuseNumbers(ops []*adapters.Op) (err error) {
	if !w.refreshed { // the column or its sequence may have been widened since it was described
		w.refreshed = true
		w.table, err = w.tables.refresh(w.conn, w.table.Schema)
		return err
	}
	refusal := exhausted(&w.table.Columns[0])
	for _, op := range ops {
		if !w.stopped() {
			w.fail(op, refusal)
		}
	}
	return nil
}

// holds reports whether a number can be a generated key.
func holds(key *sqltable.Column, number int64) bool {
	return number > 0 && number <= key.Field.Max && (key.Fit == nil || key.Fit(adapters.Int(number)) == nil)
}

func exhausted(key *sqltable.Column) error {
	return fmt.Errorf("%w: field %s and column %q have no room for another key: there is no next number, or it is below 1 or too large",
		contracts.ErrConstraint, key.Field.Field, key.Stored.Name)
}

// nextKeys returns up to n numbers for keys, and none only if none is left. taken, if it
// is not zero, has been found to be a key of the table, which the transaction's snapshot may not show.
func (w *writer) nextKeys(n int, taken int64) ([]int64, error) {
	key := &w.table.Columns[0]
	if sequence := key.Stored.Keys.Sequence; sequence != nil {
		return sequence.Next(w.conn, n)
	}
	found, err := w.queryKeys(sqltable.HighestKey(w.table))
	if err != nil {
		return nil, err
	}
	after, last := max(0, found[0], found[1], taken), key.Field.Max
	if !holds(key, after+1) && key.Stored.Keys.Highest == "" {
		// A table that may use a deleted key again may as well use one below its largest.
		last = largestHeld(key)
		if found, err = w.queryKeys(sqltable.HighestGap(w.table, last)); err != nil {
			return nil, err
		}
		if after = found[0]; found[1] > 0 {
			last = min(last, found[1]-1)
		}
	}
	numbers := make([]int64, max(0, min(int64(n), last-after)))
	for i := range numbers {
		numbers[i] = after + 1 + int64(i)
	}
	return numbers, nil
}

// queryKeys reads a row of one or two keys. What is NULL or missing is 0.
func (w *writer) queryKeys(sql string) (found [2]int64, err error) {
	err = w.conn.Query(w.conn.Statement(sql), func(row []driver.Value) error {
		for i, stored := range row {
			v, err := w.table.Columns[0].Decode(stored)
			if err != nil {
				return err
			}
			found[i] = v.Int()
		}
		return nil
	})
	return found, err
}

// largestHeld returns the largest number that both the field and the column can hold.
func largestHeld(key *sqltable.Column) (largest int64) {
	for bit := int64(1) << 62; bit > 0; bit >>= 1 {
		if holds(key, largest|bit) {
			largest |= bit
		}
	}
	return largest
}
