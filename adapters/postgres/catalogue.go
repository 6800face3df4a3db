package postgres

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"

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

	columnsSQL = `
WITH RECURSIVE base(attnum, typid, modifier, required) AS (
	SELECT attnum, atttypid, atttypmod, attnotnull FROM pg_attribute WHERE attrelid = $1::int8::oid AND attnum > 0 AND NOT attisdropped
	UNION ALL
	SELECT attnum, typbasetype, greatest(modifier, typtypmod), required FROM base JOIN pg_type ON oid = typid WHERE typtype = 'd'
)
SELECT json_build_object(
	'name', a.attname, 'declared', format_type(a.atttypid, a.atttypmod), 'required', b.required,
	'domainRequired', (SELECT typnotnull FROM pg_type WHERE oid = a.atttypid),
	'generated', a.attgenerated <> '', 'always', a.attidentity = 'a', 'identity', a.attidentity <> '',
	'default', CASE WHEN a.attgenerated = '' THEN coalesce(
		(SELECT pg_get_expr(adbin, 0) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum),
		(SELECT typdefault FROM pg_type WHERE oid = a.atttypid)) END,
	'type', t.typname, 'namespace', tn.nspname, 'modifier', b.modifier,
	'labels', (SELECT json_agg(enumlabel) FROM pg_enum WHERE enumtypid = t.oid),
	'enumArray', EXISTS (SELECT FROM pg_enum WHERE enumtypid = t.typelem),
	'exact', coalesce(co.collisdeterministic, true),
	'collation', CASE WHEN co.collprovider = 'c' THEN co.collcollate::text WHEN co.collprovider = 'd' THEN (
		SELECT datcollate::text FROM pg_database d
		WHERE datname = current_database() AND coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c') END,
	'sequence', (
		SELECT json_build_object('name', format('%I.%I', sn.nspname, sc.relname), 'max', s.seqmax, 'usable',
			s.seqincrement > 0 AND has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE'))
		FROM pg_sequence s JOIN pg_class sc ON sc.oid = s.seqrelid JOIN pg_namespace sn ON sn.oid = sc.relnamespace
		WHERE s.seqrelid IN (
			SELECT objid FROM pg_depend
			WHERE classid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid = a.attnum AND deptype = 'i'
				AND refclassid = 'pg_class'::regclass
			UNION ALL
			SELECT refobjid FROM pg_depend JOIN pg_attrdef ad ON ad.oid = objid
			WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass AND adrelid = a.attrelid AND adnum = a.attnum)
		LIMIT 1))::text
FROM base b
	JOIN pg_type t ON t.oid = b.typid AND t.typtype <> 'd'
	JOIN pg_namespace tn ON tn.oid = t.typnamespace
	JOIN pg_attribute a ON a.attrelid = $1::int8::oid AND a.attnum = b.attnum
	LEFT JOIN pg_collation co ON co.oid = a.attcollation
ORDER BY a.attnum`

	// indexesSQL gives an expression an empty name, which matches no field.
	indexesSQL = `
SELECT json_build_object('unique', indisunique, 'partial', indpred IS NOT NULL OR NOT indisvalid, 'columns', (
	SELECT json_agg(coalesce(attname::text, '') ORDER BY place)
	FROM unnest(indkey::int2[]) WITH ORDINALITY AS k(number, place) LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
	WHERE place <= indnkeyatts))::text
FROM pg_index WHERE indrelid = $1::int8::oid`
)

// bytewiseCollations order UTF-8 by its bytes.
var bytewiseCollations = []string{"C", "POSIX", "C.UTF-8", "C.utf8"}

// A key's default is drawn from directly if it is a sequence's next number, and of no use if it is always the same.
var (
	plainNextval    = regexp.MustCompile(`^nextval\('[^']*'::regclass\)$`)
	constantDefault = regexp.MustCompile(`^(\(*(NULL|'?-?\d+'?)\)*(::[\w (),]+)*)?$`)
)

// catalogueColumn is a row of columnsSQL.
type catalogueColumn struct {
	Name, Declared, Type, Namespace, Collation, Default                     string
	Required, DomainRequired, Generated, Always, Identity, EnumArray, Exact bool
	Modifier                                                                int
	Labels                                                                  []string
	Sequence                                                                *struct {
		Name   string
		Max    int64
		Usable bool
	}
}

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
	columns, err := queryJSON[catalogueColumn](c, columnsSQL, id)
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

func (found catalogueColumn) stored(t *sqltable.Stored) sqltable.StoredColumn {
	c := &column{
		ref: "t." + pq.QuoteIdentifier(found.Name), name: found.Type, modifier: found.Modifier, labels: found.Labels,
		cast:     pq.QuoteIdentifier(found.Namespace) + "." + pq.QuoteIdentifier(found.Type),
		bytewise: slices.Contains(bytewiseCollations, found.Collation), exact: found.Exact, enumArray: found.EnumArray,
	}
	stored := sqltable.StoredColumn{
		Name: found.Name, Type: found.Declared, NotNull: found.Required, Computed: found.Generated || found.Always, Adapt: c.adapt, Remedy: c.remedy(),
		Required: (found.Required || found.DomainRequired) && found.Default == "" && !found.Generated && !found.Identity,
	}
	switch s := found.Sequence; {
	case s != nil && s.Usable && (found.Identity || plainNextval.MatchString(found.Default)):
		stored.Keys.Sequence = sequence{name: s.Name, max: s.Max, highest: "(SELECT max(" + c.ref + ")::int8 FROM " + t.Quoted + " AS t)"}
	case found.Identity, !constantDefault.MatchString(found.Default):
		stored.Keys.Default = true
	}
	return stored
}
