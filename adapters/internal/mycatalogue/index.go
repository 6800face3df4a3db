package mycatalogue

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// DigestPrefix starts the name of a hidden column that holds a hash of other columns. As the last
// column of a unique index, it tells apart the values that the index's prefixes of those columns do not.
const DigestPrefix = "repokit_digest_"

func isDigest(column string) bool { return strings.HasPrefix(column, DigestPrefix) }

// indexPart is a row of information_schema.STATISTICS.
type indexPart struct {
	index, kind, column, expression string
	place, prefix                   int
	unique, ignored                 bool
}

func (r *reader) readIndexParts() ([]indexPart, error) {
	own := "NULL, IGNORED = 'YES'"
	if !r.server.MariaDB {
		own = "EXPRESSION, IS_VISIBLE = 'NO'"
	}
	rows, err := query(r.conn, "SELECT INDEX_NAME, INDEX_TYPE, COLUMN_NAME, SEQ_IN_INDEX, SUB_PART, NON_UNIQUE, "+own+
		" FROM information_schema.STATISTICS WHERE "+r.about("TABLE_SCHEMA", "TABLE_NAME"))
	parts := make([]indexPart, len(rows))
	for i, found := range rows {
		parts[i] = indexPart{
			index: found.text(0), kind: found.text(1), column: found.text(2), place: int(found.number(3)), prefix: int(found.number(4)),
			unique: found.number(5) == 0, expression: r.expression(found.text(6)), ignored: found.number(7) != 0,
		}
	}
	return parts, err
}

// readIndexes puts the primary key first, and the others in the order of their columns in the table. The servers have orders of their own.
func (r *reader) readIndexes() error {
	parts, err := r.readIndexParts()
	slices.SortFunc(parts, func(a, b indexPart) int { return cmp.Or(cmp.Compare(a.index, b.index), a.place-b.place) })
	for len(parts) > 0 {
		n := 1
		for n < len(parts) && parts[n].index == parts[0].index {
			n++
		}
		r.addIndex(parts[:n])
		parts = parts[n:]
	}
	rank := func(index sqltable.StoredIndex) (places []int) {
		for _, name := range index.Reads() {
			if index.Name != "PRIMARY" {
				places = append(places, slices.IndexFunc(r.columns, func(c columnRow) bool { return c.Name == name }))
			}
		}
		return places
	}
	slices.SortStableFunc(r.Indexes, func(a, b sqltable.StoredIndex) int { return slices.Compare(rank(a), rank(b)) })
	return err
}

func (r *reader) addIndex(parts []indexPart) {
	first := parts[0]
	// InnoDB has no hash indexes. That is what MariaDB calls a unique constraint on long values.
	if first.kind != "BTREE" || first.ignored {
		r.unsearchable = append(r.unsearchable, first.index)
	}
	if !first.unique && first.kind != "BTREE" {
		return // full-text or spatial
	}
	index := sqltable.StoredIndex{Name: first.index, Unique: first.unique, Marks: []string{first.index}}
	if !r.server.MariaDB {
		index.Marks = append(index.Marks, r.Name+"."+first.index)
	}
	whole := isDigest(parts[len(parts)-1].column)
	for _, part := range parts {
		// In a table with history, every unique index ends with the time at which a row was replaced.
		if c := r.column(part.column); isDigest(part.column) || c != nil && c.generation == "ROW END" {
			continue
		}
		if c := r.column(part.column); c != nil {
			c.Indexed, c.Unique = true, c.Unique || first.unique
		}
		term := part.term()
		switch {
		case whole:
			term.Sides = exactly
		case part.unique && part.prefix > 0:
			term.Prefix, term.Sides = part.prefix, byPrefix(part.prefix)
		}
		index.Add(term)
	}
	for _, name := range r.digests[parts[len(parts)-1].column] {
		if !slices.Contains(index.Columns, name) { // an index has room for only so many
			index.Add(sqltable.Term{Column: name, Reads: []string{name}, Sides: exactly})
		}
	}
	if len(index.Terms) > 0 {
		r.Indexes = append(r.Indexes, index)
	}
}

func exactly(c *sqltable.Column) []sqltable.Side { return c.Equal }

// byPrefix compares the first n characters or bytes. Of its test, the index serves = or LIKE, whichever
// the operand's length leaves.
func byPrefix(n int) func(*sqltable.Column) []sqltable.Side {
	return func(c *sqltable.Column) []sqltable.Side {
		own := c.Equal[0]
		return []sqltable.Side{{Indexed: func(operand string) string {
			return fmt.Sprintf("(CHAR_LENGTH(%[2]s) < %[3]d AND %[1]s = %[2]s OR CHAR_LENGTH(%[2]s) >= %[3]d AND LEFT(%[1]s, %[3]d) = LEFT(%[2]s, %[3]d) AND "+
				"%[1]s LIKE CONCAT(REPLACE(REPLACE(REPLACE(LEFT(%[2]s, %[3]d), '!', '!!'), '%%', '!%%'), '_', '!_'), '%%') ESCAPE '!')", own.Expr, own.Operand(operand), n)
		}}}
	}
}

var lowerOfColumn = regexp.MustCompile("^lower\\(`([^`]|``)+`\\)$")

func (p indexPart) term() sqltable.Term {
	if p.expression == "" {
		return sqltable.Term{Column: p.column, Reads: []string{p.column}}
	}
	term := sqltable.Term{Reads: quotedNames(p.expression)}
	if lowerOfColumn.MatchString(p.expression) {
		term.Column, term.Lowered = term.Reads[0], true
	}
	return term
}

// readPartitions leaves PartitionedBy empty for a table that is partitioned by its primary key without naming it.
func (r *reader) readPartitions() error {
	rows, err := query(r.conn, "SELECT CONCAT_WS(',', PARTITION_EXPRESSION, SUBPARTITION_EXPRESSION) FROM information_schema.PARTITIONS WHERE "+
		r.about("TABLE_SCHEMA", "TABLE_NAME")+" LIMIT 1")
	for _, found := range rows {
		r.PartitionedBy = slices.Compact(slices.Sorted(slices.Values(quotedNames(r.expression(found.text(0))))))
	}
	return err
}
