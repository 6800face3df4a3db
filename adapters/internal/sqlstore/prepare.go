package sqlstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// description is a table as it was in one of the store's epochs.
type description struct {
	table *sqltable.Table
	epoch int64
}

// Prepare implements [adapters.Adapter]. It takes no lock unless it has something to change.
func (s *Store) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	if err := s.db.Dialect.CheckName(req.Schema.Collection); err != nil {
		return err
	}
	var table *sqltable.Table
	var differences sqltable.Differences
	look := func(c *sqlconn.Conn) (err error) {
		table, differences, err = s.describe(c, req.Schema)
		return err
	}
	call, epoch := sqlconn.Call{LockTimeout: req.LockTimeout}, s.epoch.Load()
	if err := s.call(ctx, access{Call: call, several: true}, look); err != nil {
		return err
	}
	if differences.Mend(req.Mode) != nil {
		err := s.call(ctx, access{Call: call, writes: true, several: true}, func(c *sqlconn.Conn) error {
			return s.mend(c, req, &differences, look)
		})
		if err != nil {
			return refusedDDL(ctx, differences, err)
		}
	}
	if table == nil {
		return differences.Err()
	}
	s.tables.Store(req.Schema, &description{table, epoch})
	return nil
}

// mend runs the statements that are still needed once it is this process's turn.
// look brings differences up to date.
func (s *Store) mend(c *sqlconn.Conn, req adapters.PrepareRequest, differences *sqltable.Differences, look func(*sqlconn.Conn) error) error {
	if s.db.BeforeDDL != nil {
		if err := s.db.BeforeDDL(c, req.Schema.Collection); err != nil {
			return err
		}
	}
	if err := look(c); err != nil {
		return err
	}
	for _, sql := range differences.Mend(req.Mode) {
		if _, err := c.Result(sqlconn.Statement{SQL: sql, Once: true, Long: true}); err != nil {
			return err
		}
	}
	return look(c)
}

// refusedDDL adds what is missing to the error of a database that will not change.
func refusedDDL(ctx context.Context, differences sqltable.Differences, err error) error {
	if ctx.Err() != nil || len(differences) == 0 || errors.Is(err, sqlconn.ErrLost) {
		return err
	}
	for _, passing := range []error{contracts.ErrLockTimeout, contracts.ErrDeadlock, contracts.ErrOutcomeUnknown, contracts.ErrClosed} {
		if errors.Is(err, passing) {
			return err
		}
	}
	return fmt.Errorf("%w; the database refused to mend it: %w", differences.Err(), err)
}

func (s *Store) describe(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, sqltable.Differences, error) {
	stored, err := s.db.Describe(c, schema.Collection)
	if err != nil {
		return nil, nil, err
	}
	table, differences := s.db.Dialect.Compare(schema, stored)
	return table, differences, nil
}

// table returns a schema's table.
func (s *Store) table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	found, _ := s.tables.Load(schema)
	if known, ok := found.(*description); ok && known.epoch == s.epoch.Load() {
		return known.table, nil
	}
	return s.refresh(c, schema)
}

// Cascades implements [adapters.Cascader], by the catalogue as it was last read.
func (s *Store) Cascades(schema *adapters.Schema, action adapters.Action) bool {
	found, _ := s.tables.Load(schema)
	known, ok := found.(*description)
	if !ok {
		return true
	}
	switch on := known.table.Cascades; action {
	case adapters.Insert:
		return on.Insert
	case adapters.Update:
		return on.Update
	case adapters.Delete:
		return on.Delete
	default:
		return on.Insert || on.Update
	}
}

// refresh reads a schema's table from the catalogue again.
func (s *Store) refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	epoch := s.epoch.Load()
	table, differences, err := s.describe(c, schema)
	if err != nil {
		return nil, err
	}
	if table == nil {
		return nil, differences.Err()
	}
	s.tables.Store(schema, &description{table, epoch})
	return table, nil
}
