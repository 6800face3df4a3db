package sqlstore

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// deleteTree deletes selected rows that may refer to each other: each after those that refer to it, and
// those of a cycle together. So no foreign key fails or cascades within the set, whatever the order of the keys.
func (w *writer) deleteTree() (done bool, err error) {
	if w.table, err = w.tables.table(w.conn, w.req.Ops[0].Schema); err != nil || len(w.req.Ops) == 1 && !w.table.NeedsOrder() {
		return false, err
	}
	referrers, err := w.referrers()
	if err != nil || referrers == nil {
		return false, err
	}
	var run []*adapters.Op
	var order [][]int
	for component := range components(referrers) {
		order = append(order, slices.Clone(component))
	}
	heights, height := make([]int, len(referrers)), 0
	if w.table.NeedsOrder() {
		// A statement takes its rows in an order of its own, so it gets only rows of one height, which do not refer to each other.
		measure(order, referrers, heights)
		slices.SortStableFunc(order, func(a, b []int) int { return heights[a[0]] - heights[b[0]] })
	}
	for _, component := range order {
		ops, first := make([]*adapters.Op, len(component)), component[0]
		for i, place := range component {
			ops[i] = &w.req.Ops[place]
		}
		cycle := len(ops) > 1 || w.table.NeedsOrder() && slices.Contains(referrers[first], first)
		if cycle || heights[first] != height {
			err, run, height = w.deleteInOrder(run), nil, heights[first]
		}
		if !cycle {
			run = append(run, ops[0])
		} else if err == nil && !w.stopped() {
			err = w.deleteCycle(ops)
		}
		if err != nil || w.stopped() {
			return true, err
		}
	}
	return true, w.deleteInOrder(run)
}

// measure gives the rows of each component a height above that of all other rows that refer to them, which come earlier in the order.
func measure(order, referrers [][]int, heights []int) {
	for _, component := range order {
		height := 1
		for _, place := range component {
			for _, referrer := range referrers[place] {
				height = max(height, heights[referrer]+1)
			}
		}
		for _, place := range component {
			heights[place] = height
		}
	}
}

// referrers returns for each operation the places of those whose rows refer to its row, or nil if there are none.
func (w *writer) referrers() (referrers [][]int, err error) {
	t, ops, width := w.table, w.req.Ops, w.table.Schema.KeyColumns
	var places map[string]int
	place := func(row []driver.Value) (int, bool) {
		key := w.conn.Record(width)
		readable := t.Decode(row, key) == nil // a selected row has been read before
		i, selected := places[keyText(adapters.Key(key))]
		return i, readable && selected
	}
	for _, reference := range sqltable.SelfReferences(t) {
		if places == nil {
			places = make(map[string]int, len(ops))
			for i := range ops {
				places[keyText(ops[i].Key())] = i
			}
		}
		statement := w.conn.Statement("")
		if err := sqltable.References(&statement, t, reference, w.req.Selected); err != nil {
			return nil, err
		}
		err := w.conn.Query(statement, func(row []driver.Value) error {
			from, fromSet := place(row[:width])
			if to, toSet := place(row[width:]); fromSet && toSet {
				if referrers == nil {
					referrers = make([][]int, len(ops))
				}
				referrers[to] = append(referrers[to], from)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return referrers, nil
}

func (w *writer) deleteInOrder(ops []*adapters.Op) error {
	for group := range slices.Chunk(ops, maxGroupOps) {
		if err := w.execute(sqltable.Form{Action: adapters.Delete}, group); err != nil {
			return err
		}
		if len(group) > largeGroup {
			w.conn.RestartLockClock()
		}
	}
	return nil
}

// deleteCycle deletes all the rows in one statement, or fails them all.
func (w *writer) deleteCycle(ops []*adapters.Op) error {
	c := w.conn
	if err := c.Savepoint(); err != nil {
		return err
	}
	err := w.deleteTogether(ops)
	if isRefusal(err) && w.table.NeedsOrder() { // no row can go first while the cycle is closed
		unlink := c.Statement("")
		if err = sqltable.Unlink(&unlink, w.table, ops); err == nil && unlink.SQL != "" {
			_, err = c.Result(unlink)
		}
		if err == nil {
			err = w.deleteTogether(ops)
		}
	}
	var left storedTokens
	if err == nil {
		left, err = w.readTokens(ops) // a count would leave out those that a cascade took
	}
	switch {
	case err == nil && len(left) == 0:
		markStored(ops, true)
		return c.ReleaseSavepoint()
	case err == nil:
		err = errSwallowed
	case !isRefusal(err):
		return err
	}
	for _, op := range ops {
		w.fail(op, err)
	}
	return c.RollbackToSavepoint()
}

func (w *writer) deleteTogether(ops []*adapters.Op) error {
	statement := w.conn.Statement("")
	err := sqltable.DeleteTogether(&statement, w.table, ops)
	if filter := w.recheck(); err == nil && filter != nil {
		statement, err = w.table.Restrict(statement, filter)
	}
	if err == nil {
		_, err = w.conn.Result(statement)
	}
	return err
}
