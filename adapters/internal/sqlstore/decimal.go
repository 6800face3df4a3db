package sqlstore

import (
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// refuseDuplicateKeys fails if two rows have one decimal key, since a write to either would change both.
func refuseDuplicateKeys(c *sqlconn.Conn, t *sqltable.Table) error {
	sql := sqltable.DuplicateKeys(t)
	if sql == "" || sqltable.RepeatsKeys(t) {
		return nil
	}
	return c.Query(sqlconn.Statement{SQL: sql, Once: true, Long: true}, func(row []driver.Value) error {
		return fmt.Errorf("%w: %.60q and %.60q are one decimal, and the key of two rows; remove one, or give the key a string field",
			contracts.ErrSchema, sqlconn.Text(row[0]), sqlconn.Text(row[1]))
	})
}
