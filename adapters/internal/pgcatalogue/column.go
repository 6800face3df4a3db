package pgcatalogue

import (
	"regexp"
	"slices"

	"github.com/repokit/repokit/adapters/internal/pgcolumn"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// columnsSQL describes each column. Its types are its own and, for an array, that of the elements, and so
// on; a domain stands for its base type. The collation is given only if it is the C library's.
const columnsSQL = `
WITH RECURSIVE base(attnum, depth, typid, modifier) AS (
	SELECT attnum, 0, atttypid, atttypmod FROM pg_attribute WHERE attrelid = $1::int8::oid AND attnum > 0 AND NOT attisdropped
	UNION ALL
	SELECT attnum, depth + 1, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, greatest(modifier, typtypmod)
	FROM base JOIN pg_type ON oid = typid WHERE typtype = 'd' OR typinput = 'pg_catalog.array_in'::regproc
)
SELECT json_build_object(
	'name', a.attname, 'declared', format_type(a.atttypid, a.atttypmod), 'required', a.attnotnull,
	'domainRequired', (SELECT typnotnull FROM pg_type WHERE oid = a.atttypid),
	'generated', a.attgenerated <> '', 'always', a.attidentity = 'a', 'identity', a.attidentity <> '',
	'default', CASE WHEN a.attgenerated = '' THEN coalesce(
		(SELECT pg_get_expr(adbin, 0) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum),
		(SELECT typdefault FROM pg_type WHERE oid = a.atttypid)) END,
	'pure', (SELECT NOT EXISTS (SELECT FROM regexp_matches(adbin::text, ':(?:op)?funcid ([0-9]+)', 'g') AS called
			JOIN pg_proc p ON p.oid = called[1]::oid WHERE provolatile = 'v')
		FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum),
	'types', (
		SELECT json_agg(json_build_object('name', t.typname, 'namespace', tn.nspname, 'modifier', b.modifier,
			'labels', (SELECT json_agg(enumlabel) FROM pg_enum WHERE enumtypid = t.oid)) ORDER BY b.depth)
		FROM base b JOIN pg_type t ON t.oid = b.typid AND t.typtype <> 'd' JOIN pg_namespace tn ON tn.oid = t.typnamespace
		WHERE b.attnum = a.attnum),
	'exact', coalesce(co.collisdeterministic, true),
	'collation', CASE WHEN co.collprovider = 'c' THEN co.collcollate::text WHEN co.collprovider = 'd' THEN (
		SELECT datcollate::text FROM pg_database d
		WHERE datname = current_database() AND coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c') END,
	'collate', ` + collateSQL + `,
	'sequence', ` + sequenceSQL + `)::text
FROM pg_attribute a LEFT JOIN pg_collation co ON co.oid = a.attcollation
WHERE a.attrelid = $1::int8::oid AND a.attnum > 0 AND NOT a.attisdropped
ORDER BY a.attnum`

// bytewiseCollations order UTF-8 by its bytes.
var bytewiseCollations = []string{"C", "POSIX", "C.UTF-8", "C.utf8"}

// columnRow is a row of columnsSQL.
type columnRow struct {
	Name, Declared, Collation, Default                           string
	Required, DomainRequired, Generated, Always, Identity, Exact bool
	Types                                                        []typeRow
	Sequence                                                     *Sequence
	Pure                                                         bool // the default is the column's own, and calls no volatile function
	Collate                                                      *string

	lowering *pgcolumn.Lowering
}

type typeRow struct {
	Name, Namespace string
	Modifier        int
	Labels          []string
}

// describe returns a value of the first of some types, whose elements have the others.
func (found columnRow) describe(ref string, types []typeRow, encoding pgcolumn.Encoding) *pgcolumn.Column {
	if len(types) == 0 {
		return nil
	}
	t := types[0]
	return &pgcolumn.Column{
		Ref: ref, Type: t.Name, QuotedType: pgtext.Qualify(t.Namespace, t.Name), Modifier: t.Modifier, Labels: t.Labels,
		Element:  found.describe(pgcolumn.ElementRef, types[1:], encoding),
		Bytewise: slices.Contains(bytewiseCollations, found.Collation), Deterministic: found.Exact, Encoding: encoding,
	}
}

func (found columnRow) ref() string { return "t." + pgtext.QuoteIdentifier(found.Name) }

func (found columnRow) stored(t *sqltable.Stored, encoding pgcolumn.Encoding) sqltable.StoredColumn {
	c := found.describe(found.ref(), found.Types, encoding)
	if t.LeadsIndex(found.Name) {
		c.IndexedIn = t.Quoted
	}
	return sqltable.StoredColumn{
		Name: found.Name, Type: found.Declared, NotNull: found.Required, Computed: found.Generated || found.Always, Adapt: c.Codec, Remedy: c.Remedy(),
		DomainNotNull: found.DomainRequired, Default: found.defaultSort(), DefaultSQL: found.defaultSQL(),
		Required: (found.Required || found.DomainRequired) && found.Default == "" && !found.Generated && !found.Identity,
		Searcher: pgcolumn.Searcher{Column: c, Lowering: found.lowering},
	}
}

// The server prints a default in these forms.
var (
	nullDefault     = regexp.MustCompile(`^(\(*NULL\b.*)?$`)
	literalDefault  = regexp.MustCompile(`^('([^']|'')*'|[\d.]+|true|false)(::[\w ."]+(\([\d,]+\))?[\w \[\]]*)?$`)
	zeroTimeDefault = regexp.MustCompile(`^'0001-(01-01 |12-31 .* BC')`) // in any zone
	serialDefault   = regexp.MustCompile(`^\(*nextval\(`)
)

func (found columnRow) defaultSort() sqltable.Default {
	switch {
	case found.Identity, serialDefault.MatchString(found.Default):
		return sqltable.SerialDefault
	case nullDefault.MatchString(found.Default), zeroTimeDefault.MatchString(found.Default):
		return sqltable.NoDefault
	case literalDefault.MatchString(found.Default):
		return sqltable.ConstantDefault
	}
	return sqltable.ComputedDefault
}

func (found columnRow) defaultSQL() string {
	if found.Default == "" || !found.Pure && found.defaultSort() != sqltable.ConstantDefault {
		return ""
	}
	return "CAST(" + found.Default + " AS " + found.Declared + ")"
}
