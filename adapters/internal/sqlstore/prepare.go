package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// Prepare implements [adapters.Adapter]. It takes no lock unless it has something to change.
func (s *Store) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	return s.prepare(ctx, req, s.call, s.catalogue.epoch.Load())
}

// prepare does its work through run, and keeps the table's description as of an epoch of the catalogue.
func (s *Store) prepare(ctx context.Context, req adapters.PrepareRequest, run func(context.Context, needs, func(*sqlconn.Conn) error) error, epoch int64) error {
	if err := sqltable.CheckNames(s.db.Dialect, req.Schema); err != nil {
		return err
	}
	var table *sqltable.Table
	var differences sqltable.Differences
	look := func(c *sqlconn.Conn) (err error) {
		table, differences, err = s.catalogue.describe(c, req.Schema)
		if err != nil || table == nil {
			return err
		}
		return refuseDuplicateKeys(c, table)
	}
	call := sqlconn.Call{LockTimeout: req.LockTimeout}
	if err := run(ctx, needs{Call: call, atomic: true}, look); err != nil {
		return err
	}
	if differences.Mend(req.Mode) != nil {
		err := run(ctx, needs{Call: call, writes: true, atomic: s.db.Dialect.Traits().TransactionalDDL}, func(c *sqlconn.Conn) error {
			change := func() error { return s.mend(c, req.Mode, &differences, look) }
			if locker, ok := s.db.Dialect.(SchemaLocker); ok {
				return locker.WithSchemaLock(c, req.Schema.Collection, change)
			}
			return change()
		})
		if err != nil {
			return refusedDDL(ctx, differences, err)
		}
	}
	if table == nil {
		return differences.Err()
	}
	s.catalogue.keep(table, epoch)
	if req.Found != nil {
		*req.Found = sqltable.Storage(table)
	}
	return nil
}

// mend runs the statements that are still needed once it is this process's turn. look brings differences up to date.
//
// Outside a transaction, a statement may fail because another process has just made the same change. So mend
// looks again after a failure, and goes on for as long as it finds that something else is now needed.
func (s *Store) mend(c *sqlconn.Conn, mode adapters.SchemaMode, differences *sqltable.Differences, look func(*sqlconn.Conn) error) error {
	if err := look(c); err != nil {
		return err
	}
	for {
		statements := differences.Mend(mode)
		err := s.change(c, statements)
		if err == nil {
			return look(c)
		}
		if s.db.Dialect.Traits().TransactionalDDL || look(c) != nil || slices.Equal(statements, differences.Mend(mode)) {
			return err
		}
	}
}

func (s *Store) change(c *sqlconn.Conn, statements []string) error {
	if merger, ok := s.db.Dialect.(Merger); ok && len(statements) > 1 {
		statements = []string{merger.Merge(statements)}
	}
	for _, sql := range statements {
		if _, err := c.Result(sqlconn.Statement{SQL: sql, Once: true, Long: true}); err != nil {
			return err
		}
	}
	return nil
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
