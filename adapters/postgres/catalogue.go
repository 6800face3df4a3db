package postgres

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"

	"github.com/lib/pq"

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

	// behaviourSQL also looks at the partitions. The bits of a trigger's type are
	// 1 FOR EACH ROW, 2 BEFORE, 4 INSERT, 8 DELETE and 16 UPDATE. Only a volatile function can write.
	behaviourSQL = `
WITH RECURSIVE family(oid) AS (
	SELECT $1::int8::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid
), triggers AS (
	SELECT tgtype FROM pg_trigger JOIN family ON tgrelid = family.oid WHERE tgtype & 3 = 3 AND tgenabled <> 'D'
), indexes AS (
	SELECT * FROM pg_index JOIN family ON indrelid = family.oid
)
SELECT EXISTS (SELECT FROM triggers WHERE tgtype & 4 <> 0),
	EXISTS (SELECT FROM triggers WHERE tgtype & 24 <> 0),
	EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1'),
	EXISTS (SELECT FROM indexes WHERE NOT indimmediate),
	EXISTS (SELECT FROM indexes WHERE indisexclusion),
	relrowsecurity, relkind IN ('v', 'f'),
	(SELECT coalesce(json_agg(DISTINCT coalesce(attname::text, '')), '[]')::text
		FROM pg_partitioned_table JOIN family ON partrelid = family.oid CROSS JOIN unnest(partattrs::int2[]) AS number
			LEFT JOIN pg_attribute ON attrelid = partrelid AND attnum = number),
	(SELECT coalesce(bit_or(tgtype), 0)::int8 FROM pg_trigger JOIN family ON tgrelid = family.oid JOIN pg_proc p ON p.oid = tgfoid
		WHERE NOT tgisinternal AND tgenabled <> 'D' AND provolatile = 'v'),
	EXISTS (SELECT FROM pg_constraint JOIN family ON confrelid = family.oid WHERE confdeltype IN ('c', 'n', 'd')),
	relkind = 'r' AND EXISTS (SELECT FROM family WHERE oid <> c.oid)
FROM pg_class c WHERE c.oid = $1::int8::oid`

	// indexesSQL gives an expression an empty name, which matches no field.
	indexesSQL = `
SELECT json_build_object('unique', indisunique, 'partial', indpred IS NOT NULL OR NOT indisvalid, 'columns', (
	SELECT json_agg(coalesce(attname::text, '') ORDER BY place)
	FROM unnest(indkey::int2[]) WITH ORDINALITY AS k(number, place) LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
	WHERE place <= indnkeyatts))::text
FROM pg_index WHERE indrelid = $1::int8::oid`
)

func describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error) {
	t, id, err := findTable(c, collection)
	if t == nil {
		return nil, err
	}
	err = c.Query(c.Statement(behaviourSQL, id), func(row []driver.Value) error {
		rules := sqlconn.Bool(row[2])
		t.InterceptsInsert, t.InterceptsChange = rules || sqlconn.Bool(row[0]), rules || sqlconn.Bool(row[1])
		t.OneByOne, t.NoConflictClause, t.OpaqueUnique = rules, rules || sqlconn.Bool(row[3]), sqlconn.Bool(row[4])
		t.Guarded, t.MayRekey = sqlconn.Bool(row[5]), sqlconn.Bool(row[0])
		t.View, t.Inherited = sqlconn.Bool(row[6]), sqlconn.Bool(row[10])
		fires := sqlconn.Int(row[8])
		t.Cascades.Insert, t.Cascades.Update = rules || fires&4 != 0, rules || fires&16 != 0
		t.Cascades.Delete = rules || fires&8 != 0 || sqlconn.Bool(row[9])
		return json.Unmarshal([]byte(sqlconn.Text(row[7])), &t.PartitionedBy)
	})
	if err != nil {
		return nil, err
	}
	if t.Indexes, err = queryJSON[sqltable.StoredIndex](c, indexesSQL, id); err != nil {
		return nil, err
	}
	columns, err := readColumns(c, id)
	for _, found := range columns {
		t.Columns = append(t.Columns, found.stored(t))
		if found.Always {
			t.BeforeValues = " OVERRIDING SYSTEM VALUE"
		}
	}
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
	namespace, name := locate(collection)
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
	quoted := pq.QuoteIdentifier(namespaces[found]) + "." + pq.QuoteIdentifier(names[found])
	return &sqltable.Stored{Name: names[found], Quoted: quoted}, ids[found], nil
}
