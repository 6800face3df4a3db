package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// SQL implements [adapters.SQLLender].
func (s *Store) SQL(ctx context.Context, req adapters.SQLRequest) error {
	c, err := s.db.Readers.Acquire(ctx, sqlconn.Call{LockTimeout: req.LockTimeout}, (*sqlconn.Conn).Confirm)
	if err != nil {
		return err
	}
	lease := &sqllend.Lease{Conn: c, NewSession: s.db.Lend, TriggerAdded: s.triggerAdded}
	defer lease.End()
	return lease.Lend(ctx, req)
}

// The engine looks for the following methods on behalf of Select.

// BindQuery returns the way to run an application's statement on a connection that SQL has lent.
func (s *Store) BindQuery(fragment *adapters.Fragment) (func(context.Context, contracts.DBTX) (*sql.Rows, error), error) {
	statement, err := sqltable.BindStatement(s.db.Dialect, fragment)
	args := make([]any, len(statement.Args))
	for i, arg := range statement.Args {
		args[i] = arg.Value
	}
	return func(ctx context.Context, db contracts.DBTX) (*sql.Rows, error) {
		return db.QueryContext(sqllend.AsStored(ctx), statement.SQL, args...)
	}, err
}

// FindColumn returns the place among some fields' names of the one that a result's column is for, or -1.
func (*Store) FindColumn(column string, names []string) (int, error) {
	return sqltable.ResolveColumn(column, names)
}

// ReadResult converts a value of a query's result, which is not NULL, for a field.
func (s *Store) ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error) {
	return s.db.Dialect.ReadResult(field, typeName, stored)
}
