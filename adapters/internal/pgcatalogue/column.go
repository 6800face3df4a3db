package pgcatalogue

import (
	"slices"

	"github.com/repokit/repokit/adapters/internal/pgcolumn"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// columnsSQL describes each column, following a domain down to its base type. The collation is given only if it is the C library's.
const columnsSQL = `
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
	'sequence', ` + sequenceSQL + `)::text
FROM base b
	JOIN pg_type t ON t.oid = b.typid AND t.typtype <> 'd'
	JOIN pg_namespace tn ON tn.oid = t.typnamespace
	JOIN pg_attribute a ON a.attrelid = $1::int8::oid AND a.attnum = b.attnum
	LEFT JOIN pg_collation co ON co.oid = a.attcollation
ORDER BY a.attnum`

// bytewiseCollations order UTF-8 by its bytes.
var bytewiseCollations = []string{"C", "POSIX", "C.UTF-8", "C.utf8"}

// columnRow is a row of columnsSQL.
type columnRow struct {
	Name, Declared, Type, Namespace, Collation, Default                     string
	Required, DomainRequired, Generated, Always, Identity, EnumArray, Exact bool
	Modifier                                                                int
	Labels                                                                  []string
	Sequence                                                                *Sequence
}

func (found columnRow) ref() string { return "t." + pgtext.QuoteIdentifier(found.Name) }

func (found columnRow) stored(t *sqltable.Stored, encoding pgcolumn.Encoding) sqltable.StoredColumn {
	c := &pgcolumn.Column{
		Ref: found.ref(), Type: found.Type, Modifier: found.Modifier,
		QuotedType: pgtext.Qualify(found.Namespace, found.Type), Labels: found.Labels, EnumArray: found.EnumArray,
		Bytewise: slices.Contains(bytewiseCollations, found.Collation), Deterministic: found.Exact, Encoding: encoding,
	}
	if t.LeadsIndex(found.Name) {
		c.IndexedIn = t.Quoted
	}
	return sqltable.StoredColumn{
		Name: found.Name, Type: found.Declared, NotNull: found.Required, Computed: found.Generated || found.Always, Adapt: c.Codec, Remedy: c.Remedy(),
		Required: (found.Required || found.DomainRequired) && found.Default == "" && !found.Generated && !found.Identity,
	}
}
