// Package pgcatalogue describes a table from PostgreSQL's system catalogues.
//
// Its queries lock no table of the application's, so they wait for nobody, and they
// change nothing that outlasts a transaction. A description holds for the role and the
// search path of the connection that read it; [Access] tells whether another has the same.
// The package's only state is a cache of the characters that each encoding has.
package pgcatalogue

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

const (
	// candidatesSQL lists the tables that a name may mean, in the order of the search path.
	candidatesSQL = `
SELECT c.oid::int8, n.nspname::text, c.relname::text
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
	AND lower(replace(c.relname::text, '_', '') COLLATE "default") = lower(replace($2::text, '_', ''))
	AND (n.nspname = ANY(current_schemas(false)) AND $1::text = '' OR n.nspname::text = $1::text
		OR lower(n.nspname::text COLLATE "default") = lower($1::text) AND NOT EXISTS (SELECT FROM pg_namespace WHERE nspname::text = $1::text))
ORDER BY array_position(current_schemas(false), n.nspname), n.nspname`
)

// Features are the facts about a table that only PostgreSQL's statements depend on.
type Features struct {
	// HasRules means that a rule may rewrite a statement, which must then write only one row.
	HasRules bool
	// Inherited means that child tables may repeat a key.
	Inherited bool
	// Referenced means that a foreign key refers to the table. Its checks take shared locks on the rows.
	Referenced bool
	// HasCTID means that the role can read a row's address, which changes with each write of the row.
	HasCTID bool
	// AlwaysIdentity means that some column is GENERATED ALWAYS AS IDENTITY.
	AlwaysIdentity bool
}

// Describe returns the table that a name means, or nil if there is none. An empty namespace stands for
// the search path. newSequence makes the source of keys for a column whose sequence can be used directly.
func Describe(c *sqlconn.Conn, namespace, name string, newSequence func(Sequence) sqltable.Sequence) (*sqltable.Stored, Features, error) {
	t, err := findTable(c, namespace, name)
	if t == nil {
		return nil, Features{}, err
	}
	features, named, err := readBehaviour(c, t)
	if err != nil {
		return nil, features, err
	}
	if err = readIndexes(c, t); err != nil {
		return nil, features, err
	}
	columns, err := queryJSON[columnRow](c, columnsSQL, t.ID)
	if err != nil {
		return nil, features, err
	}
	encoding, err := named.resolve(c)
	if err == nil {
		err = readLowerings(c, columns, encoding)
	}
	if err != nil {
		return nil, features, err
	}
	for _, found := range columns {
		column := found.stored(t, encoding)
		column.Keys = found.keySource(t, newSequence)
		t.Columns = append(t.Columns, column)
		features.AlwaysIdentity = features.AlwaysIdentity || found.Always
	}
	return t, features, nil
}

// queryJSON runs a query about one table, each of whose rows is a JSON object.
func queryJSON[T any](c *sqlconn.Conn, sql string, id int64) (all []T, err error) {
	err = c.Query(c.Statement(sql, id), func(row []driver.Value) error {
		all = append(all, *new(T))
		return json.Unmarshal([]byte(sqlconn.Text(row[0])), &all[len(all)-1])
	})
	return all, err
}

// findTable returns a description with only the table's names and its object ID, or nil.
func findTable(c *sqlconn.Conn, namespace, name string) (*sqltable.Stored, error) {
	var ids []int64
	var namespaces, names []string
	err := c.Query(c.Statement(candidatesSQL, namespace, name), func(row []driver.Value) error {
		ids, namespaces, names = append(ids, sqlconn.Int(row[0])), append(namespaces, sqlconn.Text(row[1])), append(names, sqlconn.Text(row[2]))
		return nil
	})
	if err != nil {
		return nil, err
	}
	if _, err := sqltable.Resolve(namespace, namespaces); err != nil {
		return nil, fmt.Errorf("%w: schema %w", contracts.ErrSchema, err)
	}
	found, err := sqltable.Resolve(name, names)
	if err != nil {
		err = fmt.Errorf("%w: table %w", contracts.ErrSchema, err)
	}
	if found < 0 {
		return nil, err
	}
	quoted := pgtext.Qualify(namespaces[found], names[found])
	t := &sqltable.Stored{Name: names[found], Quoted: quoted, Access: sqltable.Access{ID: ids[found]}}
	if full := namespaces[found] + "." + t.Name; strings.Count(full, ".") == 1 { // a collection's name has no way to quote a dot
		t.FullName = full
	}
	return t, nil
}

// Access finds a table's exact name again, through the catalogue's indexes, and returns what it means to this
// connection, or zero if nothing. The parameter also is an SQL expression, evaluated for its effect in the same round trip.
func Access(c *sqlconn.Conn, namespace, name, also string) (found sqltable.Access, err error) {
	sql := `
SELECT c.oid::int8, current_user::text, NOT (` + mayLockSQL + ` AND current_setting('transaction_read_only') = 'off'), ` + also + `
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relname = $1::text::name AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
	AND CASE WHEN $2::text = '' THEN n.nspname = ANY(current_schemas(false)) ELSE lower(n.nspname::text COLLATE "default") = lower($2::text) END
ORDER BY n.nspname::text <> $2::text, array_position(current_schemas(false), n.nspname) LIMIT 1`
	err = c.Query(c.Statement(sql, name, namespace), func(row []driver.Value) error {
		found = sqltable.Access{ID: sqlconn.Int(row[0]), Role: sqlconn.Text(row[1]), Unlockable: sqlconn.Bool(row[2])}
		return nil
	})
	return found, err
}
