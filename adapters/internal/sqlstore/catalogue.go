package sqlstore

import (
	"sync"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// tables finds the table of a schema that has been prepared.
type tables interface {
	table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error)
	// refresh is table, but reads the database's catalogue again.
	refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error)
}

// catalogue keeps the tables as a connection finds them that no application's SQL has changed.
type catalogue struct {
	db    *Database
	known sync.Map     // of *adapters.Schema to *description
	epoch atomic.Int64 // descriptions from an earlier one are read again
}

// description is a table as it was in one of the catalogue's epochs.
type description struct {
	table *sqltable.Table
	epoch int64
}

func (cat *catalogue) describe(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, sqltable.Differences, error) {
	stored, err := cat.db.Describe(c, schema.Collection)
	if err != nil {
		return nil, nil, err
	}
	table, differences := cat.db.Dialect.Compare(schema, stored)
	return table, differences, nil
}

func (cat *catalogue) keep(table *sqltable.Table, epoch int64) {
	cat.known.Store(table.Schema, &description{table, epoch})
}

// last returns a table as it was last read, if it ever was, and whether that still counts.
func (cat *catalogue) last(schema *adapters.Schema) (table *sqltable.Table, current bool) {
	found, _ := cat.known.Load(schema)
	if known, ok := found.(*description); ok {
		return known.table, known.epoch == cat.epoch.Load()
	}
	return nil, false
}

func (cat *catalogue) table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	if table, current := cat.last(schema); current {
		return table, nil
	}
	return cat.refresh(c, schema)
}

func (cat *catalogue) refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	epoch := cat.epoch.Load()
	table, differences, err := cat.describe(c, schema)
	if err != nil {
		return nil, err
	}
	if table == nil {
		return nil, differences.Err()
	}
	cat.keep(table, epoch)
	return table, nil
}
