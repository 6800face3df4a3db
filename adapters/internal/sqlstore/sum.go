package sqlstore

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
)

// sum yields the terms of a sum, and reads no column but the summed one.
func (r *reader) sum(req *adapters.QueryRequest) error {
	column := &r.table.Columns[*req.Sum]
	statement := r.conn.Statement("")
	if err := r.table.Select(&statement, req, column.Read, ""); err != nil {
		return err
	}
	return r.conn.Query(statement, func(row []driver.Value) (err error) {
		term := r.conn.Record(1)
		if term[0], err = column.Decode(row[0]); err != nil {
			return err
		}
		return r.yield(term)
	})
}
