package sqlstore

import (
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// readBack gives the stored operations of a group their results, if the database may have changed their rows.
// It takes a query of its own, because a write's own reply does not show what an AFTER trigger does.
func (e *executor) readBack(group []*adapters.Op) error {
	t := e.table
	if !t.ReadsBack(group[0].Action) {
		return nil
	}
	var stored []*adapters.Op
	for _, op := range group {
		if op.Stored {
			op.Result = op.Record // if a policy hides the row, or a trigger has removed it
			stored = append(stored, op)
		} else if e.req.StopAtFailure && op.Err != nil && !errors.Is(op.Err, contracts.ErrNotFound) {
			return nil // the transaction is to be rolled back, and may take nothing else
		}
	}
	finder := opFinder{ops: stored}
	return readKeys(e.conn, t, keysOf(stored), sqltable.WholeRows, sqltable.NoLock, func(row []driver.Value) error {
		key := e.conn.Record(t.Schema.KeyColumns)
		if err := t.Decode(row[:len(key)], key); err != nil {
			return err
		}
		if i := finder.find(adapters.Key(key)); i >= 0 {
			stored[i].Result = revised(t, stored[i].Record, row)
		}
		return nil
	})
}

// revised returns a record with the values of its stored row. A value that its
// field cannot hold is no reason to fail the write, so the field stays as it was.
func revised(t *sqltable.Table, record adapters.Record, row []driver.Value) adapters.Record {
	record = slices.Clone(record)
	for i := t.Schema.KeyColumns; i < len(row); i++ {
		if v, err := t.Columns[i].Decode(row[i]); err == nil {
			record[i] = v
		}
	}
	return record
}
