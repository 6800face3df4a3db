package pgdialect

import (
	"database/sql/driver"
	"errors"
	"hash/fnv"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// lockID returns the number of an advisory lock. Processes of different
// releases must agree on it, so it never changes.
func lockID(purpose, name string, key ...adapters.Value) int64 {
	hash := fnv.New64a()
	_, _ = hash.Write(adapters.AppendValues([]byte("repokit "+purpose+" "+name), key...)) // a hash takes all
	return int64(hash.Sum64() >> 1)
}

// reservation returns the number of the lock that stands for a key.
func reservation(table *sqltable.Table, key adapters.Key) int64 {
	return lockID("key", table.Quoted, key...)
}

// reserve locks keys whether or not they have rows.
func reserve(c *sqlconn.Conn, table *sqltable.Table, keys []adapters.Key) error {
	ids := make([]int64, len(keys))
	for i, key := range keys {
		ids[i] = reservation(table, key)
	}
	slices.Sort(ids)
	_, err := c.Result(c.Statement("SELECT count(pg_advisory_xact_lock(id)) FROM unnest((SELECT $1::int8[])) AS id", pgtext.IntArray(ids)))
	return err
}

// queue takes the lock that a table's large batches share, or does without it after the lock timeout.
func queue(c *sqlconn.Conn, table *sqltable.Table) error {
	if err := c.Savepoint(); err != nil {
		return err
	}
	_, err := c.Result(c.Statement("SELECT pg_advisory_xact_lock($1::int8)", lockID("queue", table.Quoted)))
	switch {
	case err == nil:
		return c.ReleaseSavepoint()
	case errors.Is(err, contracts.ErrLockTimeout):
		return c.RollbackToSavepoint()
	default:
		return err
	}
}

// beforeDDL makes processes take turns in a schema, since two that create one table
// fail even with IF NOT EXISTS. It also creates the schema that a name calls for.
func beforeDDL(c *sqlconn.Conn, collection string) error {
	namespace, _ := locate(collection)
	const lock = `SELECT pg_advisory_xact_lock($1::int8 # hashtext(lower(coalesce(nullif($2::text, ''), current_schema()::text, ''))))`
	if _, err := c.Result(c.Statement(lock, lockID("ddl", ""), namespace)); err != nil || namespace == "" {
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
