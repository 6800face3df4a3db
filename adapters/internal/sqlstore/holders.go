package sqlstore

import (
	"context"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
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
	return t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout, Locks: req.Lock, OnlyLocks: true}, func(c *sqlconn.Conn) error {
		table, err := t.tables.table(c, req.Schema)
		if err != nil {
			return err
		}
		records, err := table.AsInserted(c, columns, records)
		if err != nil {
			return err
		}
		for done := 0; done < len(records); {
			statement, n, err := table.Holders(c, columns, records[done:])
			if err == nil && statement.SQL != "" {
				if locker, ok := table.Statements.(RowLocker); ok && req.Lock {
					statement.SQL += locker.InKeyOrder(locker.LockFor(adapters.Update))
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
		return nil
	})
}
