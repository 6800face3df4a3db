package pgdialect

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// features are the facts about a table that only this package acts on.
type features struct {
	// hasRules means that a rule may rewrite a statement, which must then write only one row.
	hasRules bool
	// inherited means that child tables may repeat a key.
	inherited bool
	// referenced means that a foreign key refers to the table. Its checks take shared locks on the rows.
	referenced bool
	// hasCTID means that the role can read a row's address, which changes with each write of the row.
	hasCTID bool
	// alwaysIdentity means that some column is GENERATED ALWAYS AS IDENTITY.
	alwaysIdentity bool
}

// table writes the statements of one table, and takes its locks.
type table struct {
	*sqltable.Table
	features
	// referable holds the written columns outside the key that a foreign key could refer to.
	referable []int

	gets         sqltable.Cache[getShape, string]
	writes       sqltable.Cache[writeShape, *write]
	checkedReads sqltable.Cache[checkedShape, checkedRead]
}

var _ interface {
	sqltable.Statements
	sqlstore.RowLocker
	sqlstore.KeyReserver
	sqlstore.AccessChecker
} = (*table)(nil)

func (f features) newTable(fitted *sqltable.Table) sqltable.Statements {
	t := &table{Table: fitted, features: f}
	for _, index := range t.Indexes {
		if !f.referenced || !index.Unique || index.Partial || slices.Contains(index.Columns, "") {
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
	case t.referenced && intent != adapters.Delete:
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

// CheckAccess finds the table's name again, through the catalogue's indexes.
// It follows an application's SQL, and so also renews the settings that values depend on.
func (t *table) CheckAccess(c *sqlconn.Conn, collection string) (found sqltable.Access, err error) {
	sql := `
SELECT c.oid::int8, current_user::text, NOT (` + mayLockSQL + ` AND current_setting('transaction_read_only') = 'off'), ` + renewValueSettings + `
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relname = $1::text::name AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
	AND CASE WHEN $2::text = '' THEN n.nspname = ANY(current_schemas(false)) ELSE lower(n.nspname::text COLLATE "default") = lower($2::text) END
ORDER BY n.nspname::text <> $2::text, array_position(current_schemas(false), n.nspname) LIMIT 1`
	namespace, _ := splitName(collection)
	err = c.Query(c.Statement(sql, t.Name, namespace), func(row []driver.Value) error {
		found = sqltable.Access{ID: sqlconn.Int(row[0]), Role: sqlconn.Text(row[1]), Unlockable: sqlconn.Bool(row[2])}
		return nil
	})
	return found, err
}
