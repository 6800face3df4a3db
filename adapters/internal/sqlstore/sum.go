package sqlstore

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sum yields the terms of a sum: the database's subtotals if they are exact, and else the values of that one column.
func (r *reader) sum(req *adapters.QueryRequest) error {
	column := &r.table.Columns[*req.Sum]
	if column.Sum.Subtotals != nil {
		if exact, err := r.subtotals(req, column.Sum); exact || err != nil {
			return err
		}
	}
	statement := r.conn.Statement("")
	if err := r.table.Select(&statement, req, column.Read, r.latest(r.table)); err != nil {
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

// subtotals yields nothing unless it reports that they are exact.
func (r *reader) subtotals(req *adapters.QueryRequest, sum sqltable.Sum) (exact bool, err error) {
	statement := r.conn.Statement("")
	if err := sqltable.Subtotals(&statement, r.table, &req.Where, sum); err != nil {
		return false, err
	}
	statement.SQL += r.latest(r.table)
	err = r.conn.Query(statement, func(row []driver.Value) error {
		matches, misfits, subtotals := sqlconn.Int(row[0]), sqlconn.Int(row[1]), row[2:]
		if exact = misfits == 0; !exact || matches == 0 {
			return nil
		}
		terms := make(adapters.Record, len(subtotals))
		for i, subtotal := range subtotals {
			if subtotal != nil {
				terms[i] = adapters.Text(sqlconn.Text(subtotal))
			}
		}
		return r.yield(terms)
	})
	return exact, err
}
