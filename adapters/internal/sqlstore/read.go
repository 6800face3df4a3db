package sqlstore

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/query"
)

func (s *Store) get(c *sqlconn.Conn, req *adapters.GetRequest) error {
	t, err := s.catalogue.table(c, req.Schema)
	if err != nil {
		return err
	}
	switch {
	case len(req.Reserve) > 0 && s.db.Reserve != nil:
		err = s.db.Reserve(c, t, req.Reserve)
	case req.Queue && s.db.Queue != nil:
		err = s.db.Queue(c, t)
	}
	if err != nil {
		return err
	}
	projection := sqltable.WholeRows
	if req.KeysOnly {
		projection = sqltable.OnlyKeys
	}
	return readKeys(c, t, req.Keys, projection, req.Lock && c.Remote(), func(row []driver.Value) error {
		return yield(c, t, row, req.Yield)
	})
}

func yield(c *sqlconn.Conn, t *sqltable.Table, row []driver.Value, to adapters.Yield) error {
	record := c.Record(len(row))
	if err := t.Decode(row, record); err != nil {
		return err
	}
	return to(record)
}

func readKeys(c *sqlconn.Conn, t *sqltable.Table, keys []adapters.Key, projection sqltable.Projection, lock bool, each func([]driver.Value) error) error {
	if impossible := func(key adapters.Key) bool { return !t.Holds(key) }; slices.ContainsFunc(keys, impossible) {
		keys = slices.DeleteFunc(slices.Clone(keys), impossible)
	}
	for len(keys) > 0 {
		n := 1
		if t.SetBased() {
			n = len(keys)
		}
		statement := c.Statement("")
		t.Get(&statement, keys[:n], projection, lock)
		if err := c.Query(statement, each); err != nil {
			return err
		}
		keys = keys[n:]
	}
	return nil
}

func (s *Store) query(c *sqlconn.Conn, req *adapters.QueryRequest) error {
	t, err := s.catalogue.table(c, req.Schema)
	if err != nil {
		return err
	}
	statement := c.Statement("")
	if err := t.Query(&statement, req); err != nil {
		return err
	}
	return c.Query(statement, func(row []driver.Value) error { return yield(c, t, row, req.Yield) })
}

func (s *Store) count(c *sqlconn.Conn, req *adapters.QueryRequest) (n int, err error) {
	t, err := s.catalogue.table(c, req.Schema)
	if err != nil {
		return 0, err
	}
	statement := c.Statement("")
	if err := t.Count(&statement, &req.Where); err != nil {
		return 0, err
	}
	err = c.Query(statement, func(row []driver.Value) error {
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
