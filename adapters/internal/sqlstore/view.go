package sqlstore

import (
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// view is the tables as one transaction finds them. They are the catalogue's until the application's
// SQL has run in it: that may change its role or its search path, and so what a name means and what it
// may do there. The view then asks for each table's standing, once until the next such change.
//
// It asks too about a table that could not be locked, because a write that has
// been permitted since would follow a read without a lock.
type view struct {
	catalogue *catalogue
	readOnly  bool
	altered   bool // the application's SQL has run
	loans     int  // it may run between any two calls
	checked   map[*adapters.Schema]*sqltable.Table
}

// lend notes that the application's SQL runs until done is called.
func (v *view) lend() (done func()) {
	v.altered, v.checked = true, nil
	v.loans++
	return func() { v.loans-- }
}

// forget follows a rollback to a savepoint, which also takes back settings.
func (v *view) forget() { v.checked = nil }

func (v *view) table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	if t := v.checked[schema]; t != nil {
		return t, nil
	}
	t, current := v.catalogue.last(schema)
	switch {
	case t == nil || v.catalogue.db.Standing == nil || !v.altered && !current:
		return v.catalogue.table(c, schema)
	case !v.altered && (v.readOnly || !t.Unlockable):
		return t, nil
	}
	standing, err := v.catalogue.db.Standing(c, schema.Collection, t.Stored)
	if err != nil {
		return nil, err
	}
	if v.readOnly {
		standing.Unlockable = t.Unlockable // it is of no account
	}
	if !current || standing != t.Standing {
		if t = v.catalogue.variant(schema, standing); t == nil {
			return v.refresh(c, schema)
		}
	}
	return v.remember(t), nil
}

func (v *view) refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	cat := v.catalogue
	if !v.altered || cat.db.Standing == nil {
		v.forget()
		return cat.refresh(c, schema)
	}
	epoch := cat.epoch.Load()
	t, err := cat.read(c, schema)
	if err == nil {
		t.Standing, err = cat.db.Standing(c, schema.Collection, t.Stored)
	}
	if err != nil {
		return nil, err
	}
	cat.variants.keep(t, epoch)
	return v.remember(t), nil
}

func (v *view) remember(t *sqltable.Table) *sqltable.Table {
	v.catalogue.noteCascades(t.Schema, t.Cascades)
	if v.loans == 0 {
		if v.checked == nil {
			v.checked = map[*adapters.Schema]*sqltable.Table{}
		}
		v.checked[t.Schema] = t
	}
	return t
}

// maxVariants bounds the memory of a store that serves very many roles or schemas.
const maxVariants = 1024

// variants keeps the tables that transactions have found under another standing than the catalogue's.
type variants struct {
	mu    sync.Mutex
	known map[variant]description
}

type variant struct {
	schema   *adapters.Schema
	standing sqltable.Standing
}

func (vs *variants) keep(t *sqltable.Table, epoch int64) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	if vs.known == nil || len(vs.known) >= maxVariants {
		vs.known = map[variant]description{}
	}
	vs.known[variant{t.Schema, t.Standing}] = description{table: t, epoch: epoch}
}

// variant returns a schema's table under a standing, or nil if that has to be read.
func (cat *catalogue) variant(schema *adapters.Schema, standing sqltable.Standing) *sqltable.Table {
	cat.variants.mu.Lock()
	defer cat.variants.mu.Unlock()
	if found := cat.variants.known[variant{schema, standing}]; found.epoch == cat.epoch.Load() {
		return found.table
	}
	return nil
}
