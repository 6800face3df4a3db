package pgdialect

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// These queries lock no table of the application's, so they wait for nobody.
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

	// indexesSQL gives an expression an empty name, which matches no field.
	indexesSQL = `
SELECT json_build_object('unique', indisunique, 'partial', indpred IS NOT NULL OR NOT indisvalid, 'columns', (
	SELECT json_agg(coalesce(attname::text, '') ORDER BY place)
	FROM unnest(indkey::int2[]) WITH ORDINALITY AS k(number, place) LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
	WHERE place <= indnkeyatts))::text
FROM pg_index WHERE indrelid = $1::int8::oid`
)

// Describe implements [sqlstore.Dialect].
func (Dialect) Describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error) {
	t, id, err := findTable(c, collection)
	if t == nil {
		return nil, err
	}
	own, named, err := readBehaviour(c, t)
	if err != nil {
		return nil, err
	}
	if t.Indexes, err = queryJSON[sqltable.StoredIndex](c, indexesSQL, id); err != nil {
		return nil, err
	}
	columns, err := queryJSON[catalogueColumn](c, columnsSQL, id)
	if err != nil {
		return nil, err
	}
	encoding, err := named.resolve(c)
	for _, found := range columns {
		t.Columns = append(t.Columns, found.stored(t, encoding))
		own.alwaysIdentity = own.alwaysIdentity || found.Always
	}
	t.NewStatements = own.newTable
	return t, err
}

func queryJSON[T any](c *sqlconn.Conn, sql string, id int64) (all []T, err error) {
	err = c.Query(c.Statement(sql, id), func(row []driver.Value) error {
		all = append(all, *new(T))
		return json.Unmarshal([]byte(sqlconn.Text(row[0])), &all[len(all)-1])
	})
	return all, err
}

// findTable returns a table's names and its object ID, or nil.
func findTable(c *sqlconn.Conn, collection string) (*sqltable.Stored, int64, error) {
	var ids []int64
	var namespaces, names []string
	namespace, name := splitName(collection)
	err := c.Query(c.Statement(candidatesSQL, namespace, name), func(row []driver.Value) error {
		ids, namespaces, names = append(ids, sqlconn.Int(row[0])), append(namespaces, sqlconn.Text(row[1])), append(names, sqlconn.Text(row[2]))
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	if _, err := sqltable.Resolve(namespace, namespaces); err != nil {
		return nil, 0, fmt.Errorf("%w: schema %w", contracts.ErrSchema, err)
	}
	found, err := sqltable.Resolve(name, names)
	if err != nil {
		err = fmt.Errorf("%w: table %w", contracts.ErrSchema, err)
	}
	if found < 0 {
		return nil, 0, err
	}
	quoted := qualify(namespaces[found], names[found])
	return &sqltable.Stored{Name: names[found], Quoted: quoted, Access: sqltable.Access{ID: ids[found]}}, ids[found], nil
}

func qualify(namespace, name string) string {
	return pgtext.QuoteIdentifier(namespace) + "." + pgtext.QuoteIdentifier(name)
}
