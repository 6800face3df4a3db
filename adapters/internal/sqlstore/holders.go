package sqlstore

import (
	"context"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// FindHolders sets each of holders to the row with which a record would collide in the unique index over some columns.
// The engine looks for this method on behalf of UpsertBy.
func (t *tx) FindHolders(ctx context.Context, req adapters.QueryRequest, columns []int, records, holders []adapters.Record) error {
	return t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout, Locks: req.Lock, OnlyLocks: true}, func(c *sqlconn.Conn) error {
		table, err := t.tables.table(c, req.Schema)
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
