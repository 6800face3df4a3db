package mydialect

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var _ sqlstore.RowLocker = (*table)(nil)

// lockClause returns what ends a SELECT to make it take a lock, with a leading space.
func lockClause(server mytext.Server, lock sqltable.Lock) string {
	switch {
	case lock == sqltable.NoLock:
		return ""
	case lock != sqltable.ShareLock:
		return " FOR UPDATE"
	case server.MariaDB:
		return " LOCK IN SHARE MODE"
	}
	return " FOR SHARE"
}

// LockFor knows one lock for all writes.
func (t *table) LockFor(adapters.Action) sqltable.Lock {
	if t.Unlockable {
		return sqltable.NoLock
	}
	return sqltable.FullLock
}

// EscalatingColumns implements [sqlstore.RowLocker]. There is no stronger lock to escalate to.
func (*table) EscalatingColumns(adapters.Action) []int { return nil }

func (t *table) InKeyOrder(lock sqltable.Lock) string { return lockClause(t.server, lock) }

func (t *table) LockKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	for len(keys) > 0 {
		s, n := t.Statements.Get(c.Statement(""), keys, projection, opts.Lock)
		if err := c.Query(s, func(row []driver.Value) error { return each(row, true) }); err != nil {
			return err
		}
		keys = keys[n:]
	}
	return nil
}

func (*table) AwaitKeys(*sqlconn.Conn, []adapters.Key, sqltable.Projection, sqlstore.LockOptions, sqlstore.LockedRow) (done bool, err error) {
	return false, nil
}

func (t *table) LockMatches(c *sqlconn.Conn, req adapters.QueryRequest, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	s, lock := c.Statement(""), lockClause(t.server, opts.Lock)
	if req.SkipLocked {
		lock += " SKIP LOCKED"
	}
	if err := t.Select(&s, &req, t.SelectList(sqltable.WholeRows), lock); err != nil {
		return err
	}
	return c.Query(s, func(row []driver.Value) error { return each(row, true) })
}
