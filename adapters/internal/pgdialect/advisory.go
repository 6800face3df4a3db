package pgdialect

import (
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// reservation returns the number of the lock that stands for a key.
func (t *table) reservation(key adapters.Key) int64 {
	return sqlstore.LockID("key", t.Quoted, key...)
}

// ReservesInWrite is false under rules, because a rule's action may not take the statement's condition.
func (t *table) ReservesInWrite() bool { return !t.HasRules }

// Reserve locks keys whether or not they have rows.
func (t *table) Reserve(c *sqlconn.Conn, keys []adapters.Key) error {
	ids := make([]int64, len(keys))
	for i, key := range keys {
		ids[i] = t.reservation(key)
	}
	slices.Sort(ids)
	_, err := c.Result(c.Statement("SELECT count(pg_advisory_xact_lock(id))"+eachName, pgtext.IntArray(ids)))
	return err
}

// Queue takes the lock that a table's large batches share, or does without it after the lock timeout.
func (t *table) Queue(c *sqlconn.Conn) error {
	if err := c.Savepoint(); err != nil {
		return err
	}
	_, err := c.Result(c.Statement("SELECT pg_advisory_xact_lock($1::int8)", sqlstore.LockID("queue", t.Quoted)))
	switch {
	case err == nil:
		return c.ReleaseSavepoint()
	case errors.Is(err, contracts.ErrLockTimeout):
		return c.RollbackToSavepoint()
	default:
		return err
	}
}

// WithSchemaLock implements [sqlstore.SchemaLocker]. Two processes that create one table fail even with IF NOT EXISTS.
func (Dialect) WithSchemaLock(c *sqlconn.Conn, collection string, change func() error) error {
	namespace, _ := sqltable.SplitName(collection)
	if err := lockNamespace(c, namespace); err != nil {
		return err
	}
	return change()
}

// lockNamespace locks a schema, or the current one, until the transaction ends. It creates a schema that is missing.
func lockNamespace(c *sqlconn.Conn, namespace string) error {
	const lock = `SELECT pg_advisory_xact_lock($1::int8 # hashtext(lower(coalesce(nullif($2::text, ''), current_schema()::text, ''))))`
	if _, err := c.Result(c.Statement(lock, sqlstore.LockID("ddl", ""), namespace)); err != nil || namespace == "" {
		return err
	}
	missing := true
	err := c.Query(c.Statement("SELECT 1 FROM pg_namespace WHERE lower(nspname::text) = lower($1::text)", namespace), func([]driver.Value) error {
		missing = false
		return nil
	})
	if err != nil || !missing {
		return err
	}
	return c.Run("CREATE SCHEMA " + pgtext.QuoteIdentifier(namespace))
}
