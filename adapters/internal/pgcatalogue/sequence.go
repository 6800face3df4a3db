package pgcatalogue

import (
	"regexp"
	"slices"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sequenceSQL describes the sequence behind the column a.
const sequenceSQL = `(
		SELECT json_build_object('name', format('%I.%I', sn.nspname, sc.relname),
			'min', s.seqmin, 'max', s.seqmax, 'step', s.seqincrement, 'cache', s.seqcache, 'cycles', s.seqcycle,
			'mayUse', has_sequence_privilege(s.seqrelid, 'USAGE'), 'mayRead', has_sequence_privilege(s.seqrelid, 'SELECT'),
			'maySet', has_sequence_privilege(s.seqrelid, 'UPDATE'), 'mayInsert', has_column_privilege(a.attrelid, a.attnum, 'INSERT'))
		FROM pg_sequence s JOIN pg_class sc ON sc.oid = s.seqrelid JOIN pg_namespace sn ON sn.oid = sc.relnamespace
		WHERE s.seqrelid IN (
			SELECT objid FROM pg_depend
			WHERE classid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid = a.attnum AND deptype = 'i'
				AND refclassid = 'pg_class'::regclass
			UNION ALL
			SELECT refobjid FROM pg_depend JOIN pg_attrdef ad ON ad.oid = objid
			WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass AND adrelid = a.attrelid AND adnum = a.attnum)
		LIMIT 1)`

// Sequence is the sequence that numbers a column. It is the value of sequenceSQL.
type Sequence struct {
	// Name is quoted, and has its schema.
	Name                  string
	Min, Max, Step, Cache int64
	Cycles                bool
	// What the role may do with the sequence, and whether it may insert into the column.
	MayUse, MayRead, MaySet, MayInsert bool
	// Table is quoted, and Column is as statements use it: t."name". Column is empty if the role may not read it.
	Table, Column string `json:"-"`
}

var (
	// plainNextval matches a default that is a sequence's next number and nothing more.
	plainNextval = regexp.MustCompile(`^nextval\('[^']*'::regclass\)$`)
	// constantDefault matches one that is missing or always the same, and so of no use for a key.
	constantDefault = regexp.MustCompile(`^(\(*(NULL|'?-?\d+'?)\)*(::[\w (),]+)*)?$`)
)

// keySource tells how the column gets new keys: from its sequence before the insert if the role may do that, or else from its default.
func (found columnRow) keySource(t *sqltable.Stored, newSequence func(Sequence) sqltable.Sequence) (keys sqltable.KeySource) {
	switch s := found.Sequence; {
	case s != nil && s.MayInsert && (s.MayUse || s.MayRead && s.MaySet) && (found.Identity || plainNextval.MatchString(found.Default)):
		s.Table = t.Quoted
		if !slices.Contains(t.Unreadable, found.Name) {
			s.Column = found.ref()
		}
		keys.Sequence = newSequence(*s)
	case found.Identity, !constantDefault.MatchString(found.Default):
		keys.Default = true
	}
	return keys
}
