package sqlstore

import (
	"context"
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// The engine looks for these methods on behalf of UpsertBy.

// HasUniqueIndex reports whether the table, as it was last read, has a unique index over some columns.
func (s *Store) HasUniqueIndex(schema *adapters.Schema, columns []int) bool {
	table, _ := s.catalogue.last(schema)
	return len(table.UniqueOver(columns)) > 0
}

// UniqueTexts is [sqltable.Table.UniqueTexts] of the table as it was last read.
func (s *Store) UniqueTexts(schema *adapters.Schema, record adapters.Record) []string {
	table, _ := s.catalogue.last(schema)
	return table.UniqueTexts(record)
}

// FindHolders sets each of holders to the row with which a record would collide in the unique index over some columns.
func (t *tx) FindHolders(ctx context.Context, req adapters.QueryRequest, columns []int, records, holders []adapters.Record) error {
	return t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout, Locks: req.Lock, OnlyLocks: true}, readsOrLocks(req.Lock), func(c *sqlconn.Conn) error {
		table, err := t.tables.table(c, req.Schema)
		if err != nil {
			return err
		}
		records, err := table.AsInserted(c, columns, records)
		if err != nil {
			return err
		}
		locker, locks := table.Statements.(RowLocker)
		ordered, locksInRead := locker.(OrderedLocker)
		locks = locks && req.Lock
		for done := 0; done < len(records); {
			statement, n, err := table.Holders(c, columns, records[done:])
			if err == nil && statement.SQL != "" {
				if locks && locksInRead {
					statement.SQL += ordered.InKeyOrder(locker.LockFor(adapters.Update))
				}
				err = c.Query(statement, func(row []driver.Value) error {
					last := len(row) - 1
					holder := make(adapters.Record, last)
					holders[done+int(sqlconn.Int(row[last]))] = holder
					return table.Decode(row[:last], holder)
				})
			}
			if done += n; err != nil {
				return err
			}
		}
		if locks && !locksInRead && !table.Unlockable {
			return lockHolders(c, table, locker, LockOptions{Lock: locker.LockFor(adapters.Update), Timeout: req.LockTimeout}, columns, holders)
		}
		return nil
	})
}

// lockHolders locks rows that were read without a lock, and puts each as it then is
// in its place. One that is gone, or has other values in some columns, holds nothing any more.
func lockHolders(c *sqlconn.Conn, t *sqltable.Table, locker RowLocker, opts LockOptions, columns []int, holders []adapters.Record) error {
	var keys []adapters.Key
	for _, holder := range holders {
		if holder != nil {
			keys = append(keys, t.Schema.Key(holder))
		}
	}
	if keys == nil {
		return nil
	}
	slices.SortFunc(keys, adapters.Key.Compare)
	locked := make(map[string]adapters.Record, len(keys))
	err := locker.LockKeys(c, slices.CompactFunc(keys, slices.Equal), sqltable.WholeRows, opts, func(row []driver.Value, _ bool) error {
		record := make(adapters.Record, len(row))
		err := t.Decode(row, record)
		locked[keyText(t.Schema.Key(record))] = record
		return err
	})
	for n, seen := range holders {
		if seen == nil {
			continue
		}
		now := locked[keyText(t.Schema.Key(seen))]
		if now != nil && slices.ContainsFunc(columns, func(i int) bool { return now[i] != seen[i] }) {
			now = nil
		}
		holders[n] = now
	}
	return err
}
