package sqlitedialect

import (
	"database/sql/driver"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// indexesSQL has a row for each term of each index. It starts with the primary key's, and goes on from the oldest to the newest.
const indexesSQL = `SELECT l.name, l."unique", m.sql, i.seqno, i.name, i.coll
	FROM pragma_index_list(?1) AS l JOIN pragma_index_xinfo(l.name) AS i LEFT JOIN sqlite_master AS m ON m.type = 'index' AND m.name = l.name
	WHERE i.key ORDER BY l.origin <> 'pk', l.seq DESC, i.seqno`

func (t *table) readIndexes() error {
	var terms [][]string
	err := t.query(indexesSQL, func(row []driver.Value) {
		place, column := int(sqlconn.Int(row[3])), sqlconn.Text(row[4])
		if place == 0 {
			index := sqltable.StoredIndex{Name: sqlconn.Text(row[0]), Unique: sqlconn.Bool(row[1])}
			terms, index.Predicate = t.parseIndex(sqlconn.Text(row[2]))
			index.Partial = index.Predicate != nil
			t.Indexes = append(t.Indexes, index)
		}
		term := sqltable.Term{Column: column, Reads: []string{column}}
		if column == "" && place < len(terms) {
			term = t.expression(terms[place])
		}
		term.Collation = quote(sqlconn.Text(row[5]))
		t.Indexes[len(t.Indexes)-1].Add(term)
	})
	if len(t.key) == 1 && (len(t.Indexes) == 0 || !t.Indexes[0].Unique || t.Indexes[0].Partial || !slices.Equal(t.Indexes[0].Columns, t.key)) {
		rowid := sqltable.StoredIndex{Unique: true} // an INTEGER PRIMARY KEY is not among the indexes
		rowid.Add(sqltable.Term{Column: t.key[0], Reads: t.key})
		t.Indexes = slices.Insert(t.Indexes, 0, rowid)
	}
	for i, index := range t.Indexes {
		t.Indexes[i].Marks = []string{t.mark(index)}
	}
	return err
}

// mark returns the words by which SQLite's error refers to a unique index.
func (t *table) mark(index sqltable.StoredIndex) string {
	if slices.Contains(index.Columns, "") {
		return "index " + quoteText(index.Name)
	}
	return sqltable.List(len(index.Columns), ", ", func(i int) string { return t.Name + "." + index.Columns[i] })
}

// parseIndex reads a CREATE INDEX, and returns the tokens of each term, and the predicate if there is one.
func (t *table) parseIndex(sql string) (terms [][]string, predicate *sqltable.Predicate) {
	var where []string
	depth, start, end := 0, 0, 0
	for at, token := range Syntax.Tokens(sql) {
		switch {
		case start > 0:
			where, end = append(where, token), at+len(token)
		case depth == 0 && terms != nil: // WHERE
			start = at + len(token)
		case depth == 0 && token == "(", depth == 1 && token == ",":
			terms, depth = append(terms, nil), 1
		case depth > 0:
			if depth += map[string]int{"(": 1, ")": -1}[token]; depth > 0 {
				terms[len(terms)-1] = append(terms[len(terms)-1], token)
			}
		}
	}
	if where != nil {
		predicate = &sqltable.Predicate{Reads: t.columnsIn(where), SQL: func(*sqlconn.Conn) (string, error) { return sql[start:end], nil }}
	}
	return terms, predicate
}

// expression describes a term that is no plain column.
func (t *table) expression(tokens []string) sqltable.Term {
	term := sqltable.Term{Reads: t.columnsIn(tokens)}
	var words []string // without what only groups, casts or sorts
	for i := 0; i < len(tokens); i++ {
		switch word := strings.ToLower(tokens[i]); {
		case word == "collate":
			i++
		case word == "as": // the rest of a CAST
			for i < len(tokens) && tokens[i] != ")" {
				i++
			}
		case !slices.Contains([]string{"(", ")", "cast", "asc", "desc"}, word):
			words = append(words, word)
		}
	}
	if len(words) == 2 && unquote(words[0]) == "lower" && len(term.Reads) == 1 {
		term.Column, term.Lowered = term.Reads[0], true
	}
	return term
}

// columnsIn returns the columns that an expression names.
func (t *table) columnsIn(tokens []string) (columns []string) {
	for i, token := range tokens {
		if i+1 < len(tokens) && tokens[i+1] == "(" {
			continue // a function
		}
		if at := slices.IndexFunc(t.Columns, func(c sqltable.StoredColumn) bool { return strings.EqualFold(c.Name, unquote(token)) }); at >= 0 {
			columns = append(columns, t.Columns[at].Name)
		}
	}
	return columns
}

func unquote(token string) string { return strings.Trim(token, "\"`[]") }
