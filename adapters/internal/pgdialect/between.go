package pgdialect

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Between runs a query between two commands, either of which may be empty. That is one
// round trip if the driver takes several statements in one query.
func Between(c *sqlconn.Conn, before, query, after string, each func([]driver.Value) error) error {
	if s, ok := c.Backend().(interface{ TakesScripts() bool }); ok && s.TakesScripts() {
		return c.Query(sqlconn.Statement{SQL: before + ";" + query + ";" + after, Script: true}, each)
	}
	if err := c.Run(before + ";"); err != nil {
		return err
	}
	if err := c.Query(sqlconn.Statement{SQL: query, Once: true}, each); err != nil || after == "" {
		return err
	}
	return c.Run(after)
}
