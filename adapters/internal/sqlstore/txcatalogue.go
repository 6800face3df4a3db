package sqlstore

import (
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// txCatalogue finds tables for one transaction. It uses the store's catalogue until the application's
// SQL has run in the transaction. That SQL may change the role or the search path, and so what a name
// means and what may be done to the table. From then on, each table's access is checked before use.
//
// The access to an Unlockable table is always checked: if the role has since been
// granted the right to write, a write would follow a read that took no lock.
type txCatalogue struct {
	shared   *catalogue
	readOnly bool
	ranSQL   bool // the application's SQL has run
	loans    int  // running SQL callbacks; while there are any, that SQL may run between any two calls
	// checked holds the tables whose access cannot have changed since it was checked.
	checked map[*adapters.Schema]*sqltable.Table
}

// lend notes that the application's SQL runs until done is called.
func (tc *txCatalogue) lend() (done func()) {
	tc.ranSQL, tc.checked = true, nil
	tc.loans++
	return func() { tc.loans-- }
}

// forget follows a rollback to a savepoint, which also takes back settings.
func (tc *txCatalogue) forget() { tc.checked = nil }

func (tc *txCatalogue) table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	if t := tc.checked[schema]; t != nil {
		return t, nil
	}
	t, current := tc.shared.last(schema)
	checker, varies := accessChecker(t)
	switch {
	case !varies, !tc.ranSQL && !current:
		return tc.shared.table(c, schema)
	case !tc.ranSQL && (tc.readOnly || !t.Unlockable):
		return t, nil
	}
	access, err := checker.CheckAccess(c, schema.Collection)
	if err != nil {
		return nil, err
	}
	if tc.readOnly {
		access.Unlockable = t.Unlockable // nothing will be locked, so a difference does not matter
	}
	if !current || access != t.Access {
		if t = tc.shared.others.find(schema, access, tc.shared.epoch.Load()); t == nil {
			return tc.refresh(c, schema)
		}
	}
	return tc.remember(t), nil
}

func (tc *txCatalogue) refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	if !tc.ranSQL {
		tc.forget()
		return tc.shared.refresh(c, schema)
	}
	epoch := tc.shared.epoch.Load()
	t, err := tc.shared.read(c, schema)
	if err != nil {
		return nil, err
	}
	checker, varies := accessChecker(t)
	if !varies {
		tc.shared.keep(t, epoch)
		return t, nil
	}
	if t.Access, err = checker.CheckAccess(c, schema.Collection); err != nil {
		return nil, err
	}
	tc.shared.others.keep(t, epoch)
	return tc.remember(t), nil
}

func accessChecker(t *sqltable.Table) (checker AccessChecker, ok bool) {
	if t != nil {
		checker, ok = t.Statements.(AccessChecker)
	}
	return checker, ok
}

func (tc *txCatalogue) remember(t *sqltable.Table) *sqltable.Table {
	tc.shared.noteCascades(t.Schema, t.Cascades)
	if tc.loans == 0 {
		if tc.checked == nil {
			tc.checked = map[*adapters.Schema]*sqltable.Table{}
		}
		tc.checked[t.Schema] = t
	}
	return t
}

// maxOtherAccess bounds the memory of a store that serves very many roles or search paths.
const maxOtherAccess = 1024

// otherAccess caches the tables that transactions have found with another access than a fresh session's.
type otherAccess struct {
	mu    sync.Mutex
	known map[schemaAccess]description
}

type schemaAccess struct {
	schema *adapters.Schema
	access sqltable.Access
}

func (o *otherAccess) keep(t *sqltable.Table, epoch int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.known == nil || len(o.known) >= maxOtherAccess {
		o.known = map[schemaAccess]description{}
	}
	o.known[schemaAccess{t.Schema, t.Access}] = description{table: t, epoch: epoch}
}

// find returns nil if the table has not been read with that access in that epoch.
func (o *otherAccess) find(schema *adapters.Schema, access sqltable.Access, epoch int64) *sqltable.Table {
	o.mu.Lock()
	defer o.mu.Unlock()
	if found := o.known[schemaAccess{schema, access}]; found.epoch == epoch {
		return found.table
	}
	return nil
}
