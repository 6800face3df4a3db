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

// catalogue caches the tables as a fresh session finds them, one in which no SQL of the application's has run.
type catalogue struct {
	dialect Dialect
	known   sync.Map     // of *adapters.Schema to *description
	epoch   atomic.Int64 // a description from an earlier epoch is read again
	others  otherAccess
}

// description is a table as it was in one of the catalogue's epochs.
type description struct {
	table *sqltable.Table
	epoch int64
	// cascades are those of any table that the schema has meant, under any search path.
	cascades sqltable.Actions
}

func (cat *catalogue) describe(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, sqltable.Differences, error) {
	stored, err := cat.dialect.Describe(c, schema.Collection)
	if err != nil {
		return nil, nil, err
	}
	table, differences := sqltable.Compare(cat.dialect, schema, stored)
	return table, differences, nil
}

// read is describe for a table that must fit.
func (cat *catalogue) read(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	table, differences, err := cat.describe(c, schema)
	if err == nil && table == nil {
		err = differences.Err()
	}
	return table, err
}

// keep stores what was read of a table. If the table has a new foreign key, the
// description of the table that it refers to is out of date, and will be read again.
func (cat *catalogue) keep(table *sqltable.Table, epoch int64) {
	before, _ := cat.last(table.Schema)
	cat.known.Store(table.Schema, &description{table, epoch, table.Cascades})
	if table.UnknownReferrers {
		cat.noteReferences(table)
	}
	if len(table.ForeignKeys) == 0 || before != nil && len(before.ForeignKeys) == len(table.ForeignKeys) {
		return
	}
	for schema, found := range cat.known.Range {
		if d, ok := found.(*description); ok && d.table.Quoted != table.Quoted && table.RefersTo(d.table.Stored) {
			cat.known.CompareAndSwap(schema, d, &description{d.table, d.epoch - 1, d.cascades})
		}
	}
}

// noteReferences assumes that an update cascades if a known table's foreign key refers to a column that it writes.
func (cat *catalogue) noteReferences(table *sqltable.Table) {
	for _, found := range cat.known.Range {
		d, _ := found.(*description)
		if d.table.Follows(table) {
			cat.noteCascades(table.Schema, sqltable.Actions{Update: true})
		}
		if table.Follows(d.table) {
			cat.noteCascades(d.table.Schema, sqltable.Actions{Update: true})
		}
	}
}

// outdate has each table read again before its next use.
func (cat *catalogue) outdate() { cat.epoch.Add(1) }

// expectTriggers calls outdate, and assumes that every write cascades until its table has been read again.
func (cat *catalogue) expectTriggers() {
	cat.outdate()
	for schema := range cat.known.Range {
		if schema, ok := schema.(*adapters.Schema); ok {
			cat.noteCascades(schema, sqltable.Actions{Insert: true, Update: true, Delete: true})
		}
	}
}

func (cat *catalogue) description(schema *adapters.Schema) *description {
	found, _ := cat.known.Load(schema)
	d, _ := found.(*description)
	return d
}

// last returns a table as it was last read, if it ever was, and whether that is of the present epoch.
func (cat *catalogue) last(schema *adapters.Schema) (table *sqltable.Table, current bool) {
	if d := cat.description(schema); d != nil {
		return d.table, d.epoch == cat.epoch.Load()
	}
	return nil, false
}

// noteCascades adds to the cascades of a schema that is known.
func (cat *catalogue) noteCascades(schema *adapters.Schema, more sqltable.Actions) {
	for {
		d := cat.description(schema)
		all := d.cascades.With(more)
		if all == d.cascades || cat.known.CompareAndSwap(schema, d, &description{d.table, d.epoch, all}) {
			return
		}
	}
}

func (cat *catalogue) table(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	if table, current := cat.last(schema); current {
		return table, nil
	}
	return cat.refresh(c, schema)
}

func (cat *catalogue) refresh(c *sqlconn.Conn, schema *adapters.Schema) (*sqltable.Table, error) {
	epoch := cat.epoch.Load()
	table, err := cat.read(c, schema)
	if err == nil {
		cat.keep(table, epoch)
	}
	return table, err
}
