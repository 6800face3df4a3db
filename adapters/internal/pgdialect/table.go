package pgdialect

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgcatalogue"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// table writes the statements of one table, and takes its locks.
type table struct {
	*sqltable.Table
	pgcatalogue.Features
	// referable holds the written columns outside the key that a foreign key could refer to.
	referable []int

	lookout lookout

	gets, looks  sqltable.Cache[getShape, string]
	writes       sqltable.Cache[writeShape, *write]
	checkedReads sqltable.Cache[checkedShape, checkedRead]
}

var _ interface {
	sqltable.Statements
	sqlstore.RowLocker
	sqlstore.KeyReserver
	sqlstore.AccessChecker
} = (*table)(nil)

// Describe implements [sqlstore.Dialect].
func (Dialect) Describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error) {
	namespace, name := sqltable.SplitName(collection)
	stored, features, err := pgcatalogue.Describe(c, namespace, name, func(s pgcatalogue.Sequence) sqltable.Sequence { return sequence{s} })
	if stored != nil {
		stored.NewStatements = func(fitted *sqltable.Table) sqltable.Statements { return newTable(fitted, features) }
	}
	return stored, err
}

func newTable(fitted *sqltable.Table, f pgcatalogue.Features) *table {
	t := &table{Table: fitted, Features: f}
	for _, index := range t.Indexes {
		if !f.Referenced || !index.Unique || index.Partial || slices.Contains(index.Columns, "") {
			continue
		}
		for _, i := range t.FieldsOf(index) {
			if i >= t.Schema.KeyColumns && !t.Columns[i].Stored.Computed {
				t.referable = append(t.referable, i)
			}
		}
	}
	return t
}

// LockFor prefers the weaker lock on a referenced table. Whoever adds a row holds a shared lock on the row
// that it refers to. If changing that row took a full lock, any two transactions that do both would deadlock.
func (t *table) LockFor(intent adapters.Action) sqltable.Lock {
	switch {
	case t.Unlockable:
		return sqltable.NoLock
	case t.Referenced && intent != adapters.Delete:
		return sqltable.NoKeyLock
	}
	return sqltable.FullLock
}

// EscalatingColumns follows the server: an upsert, or an update under a BEFORE trigger, chooses
// its lock by the columns that it sets, where a plain update goes by the values that change.
func (t *table) EscalatingColumns(action adapters.Action) []int {
	if action == adapters.Upsert || action == adapters.Update && t.Intercepts.Update {
		return t.referable
	}
	return nil
}

// CheckAccess follows an application's SQL, and so also renews the settings that values depend on.
func (t *table) CheckAccess(c *sqlconn.Conn, collection string) (sqltable.Access, error) {
	namespace, _ := sqltable.SplitName(collection)
	return pgcatalogue.Access(c, namespace, t.Name, renewValueSettings)
}
