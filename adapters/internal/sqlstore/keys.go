package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"math"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxDraws bounds how often a generated key is drawn again because it was taken.
const maxDraws = 10000

var errNoFreeKey = fmt.Errorf("%w: %d generated keys in a row were taken; move the key's sequence past the table's keys",
	contracts.ErrConstraint, maxDraws)

// passKeys keeps the table's sequence ahead of keys that are given by hand.
func (w *writer) passKeys(ops []*adapters.Op) error {
	key := &w.table.Columns[0]
	if key.Stored.Keys.Sequence == nil || key.Field.Kind != adapters.KindInt {
		return nil
	}
	var highest int64
	for _, op := range ops {
		highest = max(highest, op.Record[0].Int())
	}
	return key.Stored.Keys.Sequence.Pass(w.conn, highest)
}

// insertGenerated numbers operations and inserts them. Another writer may store
// one of the numbers first; that operation then gets a new one.
func (w *writer) insertGenerated(group []*adapters.Op) error {
	f := w.form(group[0], len(group))
	if f.DefaultKey = w.table.Columns[0].Stored.Keys.Default; f.DefaultKey && f.Skip != sqltable.SkipNone {
		f.Skip = sqltable.SkipTakenKey // the key is not known, so it must be the only reason for a miss
	}
	ops := slices.Clone(group)
	for range maxDraws {
		if err := w.insertNumbered(f, ops); err != nil {
			return err
		}
		ops = slices.DeleteFunc(ops, func(op *adapters.Op) bool { return op.Stored || op.Err != nil })
		if len(ops) == 0 || w.stopped() {
			return nil
		}
	}
	for _, op := range ops {
		w.fail(op, errNoFreeKey)
	}
	return nil
}

func (w *writer) insertNumbered(f sqltable.Form, ops []*adapters.Op) error {
	key := &w.table.Columns[0]
	exhausted := fmt.Errorf("%w: field %s and column %q have no room for another key", contracts.ErrConstraint, key.Field.Field, key.Stored.Name)
	fits := func(v adapters.Value) bool {
		return v.Int() > 0 && v.Int() <= key.Field.Max && (key.Fit == nil || key.Fit(v) == nil)
	}
	if f.DefaultKey {
		err := w.inParts(f, ops)
		if err == nil && slices.ContainsFunc(ops, func(op *adapters.Op) bool { return op.Stored && !fits(op.Record[0]) }) {
			return exhausted
		}
		return err
	}
	numbers, err := w.nextKeys(len(ops))
	if err != nil {
		return err
	}
	usable := 0
	for ; usable < len(numbers) && fits(adapters.Int(numbers[usable])); usable++ {
		ops[usable].Record[0] = adapters.Int(numbers[usable])
	}
	if err := w.inParts(f, ops[:usable]); err != nil {
		return err
	}
	for _, op := range ops[usable:] {
		if !w.stopped() {
			w.fail(op, exhausted)
		}
	}
	return nil
}

// nextKeys returns n numbers for keys, or as many as are left.
func (w *writer) nextKeys(n int) ([]int64, error) {
	key := &w.table.Columns[0]
	if sequence := key.Stored.Keys.Sequence; sequence != nil {
		return sequence.Next(w.conn, n)
	}
	var highest int64
	err := w.conn.Query(w.conn.Statement(w.table.HighestKey()), func(row []driver.Value) error {
		for _, stored := range row {
			v, err := key.Decode(stored)
			if err != nil {
				return err
			}
			highest = max(highest, v.Int())
		}
		return nil
	})
	numbers := make([]int64, min(int64(n), math.MaxInt64-highest))
	for i := range numbers {
		highest++
		numbers[i] = highest
	}
	return numbers, err
}
