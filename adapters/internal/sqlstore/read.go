package sqlstore

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

func (s session) get(req *adapters.GetRequest) error {
	t, err := s.tables.table(s.conn, req.Schema)
	if err != nil {
		return err
	}
	if reserver, ok := t.Statements.(KeyReserver); ok {
		switch {
		case len(req.Reserve) > 0:
			err = reserver.Reserve(s.conn, req.Reserve)
		case req.Queue:
			err = reserver.Queue(s.conn)
		}
		if err != nil {
			return err
		}
	}
	r := reader{session: s, table: t, projection: sqltable.WholeRows, yield: req.Yield}
	if req.KeysOnly {
		r.projection = sqltable.OnlyKeys
	}
	if locker, ok := t.Statements.(RowLocker); ok && (req.Lock || s.passesSnapshot()) {
		return r.lockKeys(locker, req)
	}
	return readKeys(s.conn, t, req.Keys, r.projection, sqltable.NoLock, r.yieldRow)
}

// reader yields the rows of one request.
type reader struct {
	session
	table      *sqltable.Table
	projection sqltable.Projection
	yield      adapters.Yield
}

func (r *reader) decode(row []driver.Value) (adapters.Record, error) {
	record := r.conn.Record(len(row))
	return record, r.table.Decode(row, record)
}

func (r *reader) yieldRow(row []driver.Value) error {
	record, err := r.decode(row)
	if err != nil {
		return err
	}
	return r.yield(record)
}

// possible leaves out the keys that the table could not hold.
func possible(t *sqltable.Table, keys []adapters.Key) []adapters.Key {
	if impossible := func(key adapters.Key) bool { return !t.Holds(key) }; slices.ContainsFunc(keys, impossible) {
		return slices.DeleteFunc(slices.Clone(keys), impossible)
	}
	return keys
}

func readKeys(c *sqlconn.Conn, t *sqltable.Table, keys []adapters.Key, projection sqltable.Projection, lock sqltable.Lock, each func([]driver.Value) error) error {
	for keys = possible(t, keys); len(keys) > 0; {
		statement, n := t.Statements.Get(c.Statement(""), keys, projection, lock)
		if n < len(keys) && !c.InTransaction() { // several statements need one snapshot
			if err := c.Begin(adapters.BeginRequest{ReadOnly: true}); err != nil {
				return err
			}
		}
		if err := c.Query(statement, each); err != nil {
			return err
		}
		keys = keys[n:]
	}
	return nil
}

// blameOperand corrects the kind of a read's error. Under native comparison the database
// converts operands to their columns' types, and refuses a bad one as it would a bad row.
func blameOperand(schema *adapters.Schema, err *error) {
	if schema.NativeComparison && errors.Is(*err, contracts.ErrConstraint) {
		*err = fmt.Errorf("%w: a column refuses a value of the filter or the cursor (%s)", contracts.ErrInvalid, (*err).Error())
	}
}

func (s session) query(req *adapters.QueryRequest) (err error) {
	defer blameOperand(req.Schema, &err)
	t, err := s.tables.table(s.conn, req.Schema)
	if err != nil {
		return err
	}
	r := reader{session: s, table: t, projection: sqltable.WholeRows, yield: req.Yield}
	if req.Sum != nil {
		return r.sum(req)
	}
	if locker, ok := t.Statements.(RowLocker); ok && (req.Lock || s.passesSnapshot()) {
		return r.lockMatches(locker, req)
	}
	return r.matches(req, r.yieldRow)
}

// matches runs a query with no lock but what it takes to see the latest rows.
func (r *reader) matches(req *adapters.QueryRequest, each func([]driver.Value) error) error {
	statement := r.conn.Statement("")
	if err := r.table.Select(&statement, req, r.table.SelectList(sqltable.WholeRows), r.latest(r.table)); err != nil {
		return err
	}
	return r.conn.Query(statement, each)
}

func (s session) count(req *adapters.QueryRequest) (n int, err error) {
	defer blameOperand(req.Schema, &err)
	t, err := s.tables.table(s.conn, req.Schema)
	if err != nil {
		return 0, err
	}
	statement := s.conn.Statement("")
	if err := t.Count(&statement, &req.Where); err != nil {
		return 0, err
	}
	statement.SQL += s.latest(t)
	err = s.conn.Query(statement, func(row []driver.Value) error {
		n = int(sqlconn.Int(row[0]))
		return nil
	})
	return n, err
}

func scanQuery(req adapters.ScanRequest) adapters.QueryRequest {
	byKey := make([]adapters.Order, req.Schema.KeyColumns)
	for i := range byKey {
		byKey[i].Column = i
	}
	return adapters.QueryRequest{
		Schema: req.Schema, Where: adapters.Condition{Op: query.OpAll}, OrderBy: byKey, After: req.After,
		Yield: req.Yield, LockTimeout: req.LockTimeout,
	}
}
