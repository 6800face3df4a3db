package pgcatalogue

import (
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// mayLockSQL tells whether the role can lock rows of the relation c. Many views refuse any lock, so none is tried.
const mayLockSQL = `c.relkind IN ('r', 'p') AND has_any_column_privilege(c.oid, 'UPDATE')`

// untouchedSQL lists the columns of the relation c that no trigger on insert sets, as far as its text tells. A trigger may set one that
// its function or its arguments name, and any if it assigns to NEW or returns another row. For NOT NULL, it must come before the row.
const untouchedSQL = `(SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT EXISTS (
	SELECT FROM triggers WHERE tgtype & 4 = 4 AND (tgtype & 3 = 3 OR NOT attnotnull) AND (position(namesend(attname) IN tgargs) > 0
		OR prosrc ~* ('(?<![[:alnum:]_])' || regexp_replace(attname, '[^[:alnum:]_]', '.', 'g') || '(?![[:alnum:]_])')
		OR prosrc ~* '[[:<:]](new[[:space:]]*:?=|(into|strict)[[:space:]]+new[[:>:]](?![.])|return[[:>:]](?![[:space:]]*(new|old|null)[[:>:]]))')))`

// behaviourSQL reads the triggers, rules, constraints and privileges of a table, with its partitions and children.
// In tgtype, 1 is FOR EACH ROW and 2 is BEFORE; triggerEvents has the other bits. Only a volatile function can write.
const behaviourSQL = `
WITH RECURSIVE family(oid) AS (
	SELECT $1::int8::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid
), triggers AS (
	SELECT tgname, tgtype, tgattr, tgargs, proname, provolatile, prosrc FROM pg_trigger JOIN family ON tgrelid = family.oid JOIN pg_proc p ON p.oid = tgfoid
	WHERE NOT tgisinternal AND tgenabled <> 'D'
), indexes AS (
	SELECT * FROM pg_index JOIN family ON indrelid = family.oid
), followers AS (
	SELECT confdeltype, confupdtype FROM pg_constraint JOIN family ON confrelid = family.oid
)
SELECT json_build_object(
	'before', (SELECT bit_or(tgtype) FROM triggers WHERE tgtype & 3 = 3),
	'writing', (SELECT bit_or(tgtype) FROM triggers WHERE provolatile = 'v'),
	'triggers', (SELECT json_agg(json_build_object('name', tgname, 'events', tgtype, 'function', quote_ident(proname)) ORDER BY tgname)
		FROM (SELECT DISTINCT * FROM triggers) AS once),
	'watchesColumns', EXISTS (SELECT FROM triggers WHERE tgattr::text <> ''),
	'untouched', ` + untouchedSQL + `,
	'rules', EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1'),
	'deferrable', EXISTS (SELECT FROM indexes WHERE NOT indimmediate),
	'exclusion', EXISTS (SELECT FROM indexes WHERE indisexclusion),
	'rowSecurity', relrowsecurity, 'view', relkind IN ('v', 'm', 'f'),
	'inherited', relkind = 'r' AND EXISTS (SELECT FROM family WHERE oid <> c.oid),
	'partitionedBy', (SELECT json_agg(DISTINCT coalesce(attname::text, ''))
		FROM pg_partitioned_table JOIN family ON partrelid = family.oid CROSS JOIN unnest(partattrs::int2[]) AS number
			LEFT JOIN pg_attribute ON attrelid = partrelid AND attnum = number),
	'referenced', EXISTS (SELECT FROM followers),
	'deleteCascades', EXISTS (SELECT FROM followers WHERE confdeltype IN ('c', 'n', 'd')),
	'updateCascades', (SELECT json_agg(attname) FROM pg_constraint JOIN family ON confrelid = family.oid
		JOIN pg_attribute ON attrelid = confrelid AND attnum = ANY(confkey) WHERE confupdtype IN ('c', 'n', 'd')),
	'foreignKeys', (SELECT json_agg(json_build_object('namespace', nspname, 'table', parent.relname, 'columns', (
			SELECT json_agg(json_build_object('from', f.attname, 'to', t.attname)) FROM unnest(conkey, confkey) AS k(own, other)
				JOIN pg_attribute f ON f.attrelid = conrelid AND f.attnum = own JOIN pg_attribute t ON t.attrelid = confrelid AND t.attnum = other)
		) ORDER BY conname)
		FROM pg_constraint JOIN pg_class parent ON parent.oid = confrelid JOIN pg_namespace n ON n.oid = parent.relnamespace WHERE conrelid = c.oid),
	'role', current_user,
	'encoding', ` + encodingSQL + `,
	'mayLock', ` + mayLockSQL + ` AND NOT pg_is_in_recovery()
		AND (current_setting('default_transaction_read_only') = 'off' OR current_setting('transaction_read_only') = 'off'),
	'mayReadAll', has_table_privilege(c.oid, 'SELECT'),
	'unreadable', (SELECT json_agg(attname) FROM pg_attribute
		WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND NOT has_column_privilege(c.oid, attnum, 'SELECT')))::text
FROM pg_class c WHERE c.oid = $1::int8::oid`

// triggerEvents are bits of a trigger's type.
type triggerEvents int

func (e triggerEvents) actions() sqltable.Actions {
	return sqltable.Actions{Insert: e&4 != 0, Delete: e&8 != 0, Update: e&16 != 0}
}

// behaviour is the row of behaviourSQL.
type behaviour struct {
	Before, Writing                                                 triggerEvents
	Rules, Deferrable, Exclusion, RowSecurity, View, Inherited      bool
	WatchesColumns, Referenced, DeleteCascades, MayLock, MayReadAll bool
	Role                                                            string
	PartitionedBy, UpdateCascades, Unreadable, Untouched            []string
	Encoding                                                        serverEncoding
	ForeignKeys                                                     []struct {
		Namespace, Table string
		Columns          []sqltable.Reference
	}
	Triggers []struct {
		Name, Function string
		Events         triggerEvents
	}
}

// readBehaviour finds out what a table does besides holding rows, and what the role may do with it.
// The same row brings the database's encoding.
func readBehaviour(c *sqlconn.Conn, t *sqltable.Stored) (features Features, encoding serverEncoding, err error) {
	found, err := queryJSON[behaviour](c, behaviourSQL, t.ID)
	for _, b := range found {
		before, ruled := b.Before.actions(), sqltable.Actions{Insert: b.Rules, Update: b.Rules, Delete: b.Rules}
		changes := before.Update || before.Delete // a trigger of either kind is taken for both
		t.Intercepts = ruled.With(sqltable.Actions{Insert: before.Insert, Update: changes, Delete: changes})
		t.Cascades = b.Writing.actions().With(ruled)
		t.Rewrites = t.Cascades.With(before)
		t.Cascades.Delete = t.Cascades.Delete || b.DeleteCascades
		t.CascadingColumns, t.MayRekey = b.UpdateCascades, before.Insert
		t.WatchesColumns, t.Untouched = b.WatchesColumns, b.Untouched
		t.NoUpsert, t.HiddenUnique = b.Rules || b.Deferrable, b.Exclusion
		t.View, t.PartitionedBy = b.View, b.PartitionedBy
		t.Role, t.Unlockable, t.Unreadable, t.RowSecurity = b.Role, !b.MayLock, b.Unreadable, b.RowSecurity
		features = Features{HasRules: b.Rules, Inherited: b.Inherited, Referenced: b.Referenced, HasCTID: b.MayReadAll && !b.View}
		encoding = b.Encoding
		for _, trigger := range b.Triggers {
			t.Triggers = append(t.Triggers, sqltable.Trigger{Name: trigger.Name, On: trigger.Events.actions(), Traces: []string{trigger.Function + "()"}})
		}
		for _, key := range b.ForeignKeys {
			t.ForeignKeys = append(t.ForeignKeys, sqltable.ForeignKey{Table: pgtext.Qualify(key.Namespace, key.Table), Columns: key.Columns})
		}
	}
	return features, encoding, err
}
