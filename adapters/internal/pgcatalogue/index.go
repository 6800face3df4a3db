package pgcatalogue

import (
	"database/sql/driver"
	"regexp"
	"sync/atomic"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// indexesSQL lists a table's indexes in the order in which a write checks them. It gives
// expressions as the server's parse trees, because turning them into SQL would lock the table.
// A term's options are 1 for DESC NULLS LAST, and 2 for ASC NULLS FIRST.
const indexesSQL = `
WITH RECURSIVE family(root, oid) AS (
	SELECT indexrelid, indexrelid FROM pg_index WHERE indrelid = $1::int8::oid
	UNION SELECT root, inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid
)
SELECT json_build_object('id', indexrelid::int8, 'name', c.relname, 'unique', indisunique, 'valid', indisvalid,
	'expressions', indexprs::text, 'predicate', indpred::text,
	'names', (SELECT json_object_agg(attnum, attname) FROM pg_attribute
		WHERE attrelid = indrelid AND attnum > 0 AND (indexprs IS NOT NULL OR indpred IS NOT NULL)),
	'terms', (
		SELECT json_agg(json_build_object('column', attname, 'nullsLowest', options IN (1, 2), 'collation', (
			SELECT format('%I.%I', nspname, collname) FROM pg_collation co JOIN pg_namespace n ON n.oid = collnamespace
			WHERE co.oid = collated AND co.oid IS DISTINCT FROM attcollation)) ORDER BY place)
		FROM unnest(indkey::int2[], indcollation::oid[], indoption::int2[]) WITH ORDINALITY AS k(number, collated, options, place)
			LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
		WHERE place <= indnkeyatts),
	'family', (SELECT json_agg(json_build_array(nspname, member.relname))
		FROM family JOIN pg_class member USING (oid) JOIN pg_namespace n ON n.oid = member.relnamespace WHERE root = indexrelid))::text
FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = $1::int8::oid ORDER BY indexrelid`

// indexRow is a row of indexesSQL.
type indexRow struct {
	ID                           int64
	Name, Expressions, Predicate string
	Unique, Valid                bool
	Names                        map[string]string // of the columns, by number
	Terms                        []sqltable.Term
	Family                       [][2]string // the schema and name of the index, and of its parts in partitions
}

func readIndexes(c *sqlconn.Conn, t *sqltable.Stored) error {
	found, err := queryJSON[indexRow](c, indexesSQL, t.ID)
	for _, row := range found {
		t.Indexes = append(t.Indexes, row.stored())
	}
	return err
}

func (found indexRow) stored() sqltable.StoredIndex {
	index := sqltable.StoredIndex{Name: found.Name, Unique: found.Unique, Partial: found.Predicate != "" || !found.Valid}
	expressions := splitTrees(found.Expressions)
	for _, term := range found.Terms {
		if term.Reads = []string{term.Column}; term.Column == "" && len(expressions) > 0 {
			if term.Reads = found.reads(expressions[0]); lowerOfColumn.MatchString(expressions[0]) && len(term.Reads) == 1 {
				term.Column, term.Lowered = term.Reads[0], true
			}
			expressions = expressions[1:]
		}
		index.Add(term)
	}
	if found.Predicate != "" && found.Valid {
		index.Predicate = &sqltable.Predicate{Reads: found.reads(found.Predicate), SQL: predicateSQL(found.ID)}
	}
	for _, member := range found.Family {
		index.Marks = append(index.Marks, pgtext.Qualify(member[0], member[1]))
	}
	return index
}

// castNodes matches the start of the nodes that only change a value's type or collation. Function 401 makes text of a char(n).
const castNodes = `(\{(RELABELTYPE|COERCEVIAIO|COLLATEEXPR|FUNCEXPR :funcid 401) [^{}]*)*`

var (
	// lowerOfColumn matches the tree of lower(column). The server's function has always had the number 870.
	lowerOfColumn = regexp.MustCompile(`^` + castNodes + `\{FUNCEXPR :funcid 870 [^{}]*` + castNodes + `\{VAR [^{]*$`)
	columnNumber  = regexp.MustCompile(`:varattno (\d+)`)
)

// reads returns the columns in a parse tree.
func (found indexRow) reads(tree string) (columns []string) {
	for _, match := range columnNumber.FindAllStringSubmatch(tree, -1) {
		columns = append(columns, found.Names[match[1]])
	}
	return columns
}

// splitTrees divides a list of parse trees. Each node stands between braces.
func splitTrees(list string) (trees []string) {
	for at, start, depth := 0, 0, 0; at < len(list); at++ {
		switch list[at] {
		case '\\':
			at++
		case '{':
			if depth++; depth == 1 {
				start = at
			}
		case '}':
			if depth--; depth == 0 {
				trees = append(trees, list[start:at+1])
			}
		}
	}
	return trees
}

// predicateSQL returns a [sqltable.Predicate.SQL] that asks the server once.
func predicateSQL(index int64) func(*sqlconn.Conn) (string, error) {
	var known atomic.Pointer[string]
	return func(c *sqlconn.Conn) (string, error) {
		if sql := known.Load(); sql != nil {
			return *sql, nil
		}
		sql := "false" // an index that has been dropped holds no rows
		ask := c.Statement("SELECT pg_get_expr(indpred, indrelid) FROM pg_index WHERE indexrelid = $1::int8::oid", index)
		err := c.Query(ask, func(row []driver.Value) error {
			sql = sqlconn.Text(row[0])
			known.Store(&sql)
			return nil
		})
		return sql, err
	}
}
