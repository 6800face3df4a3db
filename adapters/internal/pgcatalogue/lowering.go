package pgcatalogue

import (
	"database/sql/driver"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters/internal/pgcolumn"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// collateSQL is the COLLATE clause for the collation co. It is NULL if there is none, or if the role may not name it.
const collateSQL = `CASE WHEN co.collprovider = 'd' THEN ''
	WHEN has_schema_privilege(co.collnamespace, 'USAGE') THEN ' COLLATE ' || co.collnamespace::regnamespace || '.' || quote_ident(co.collname) END`

// allCapitals lists the letters that strings.ToLower changes, with spaces between them.
var allCapitals = sync.OnceValue(func() string {
	var letters []string
	for _, capitals := range sqltable.Capitals() {
		for _, capital := range capitals {
			letters = append(letters, string(capital))
		}
	}
	return strings.Join(letters, " ")
})

// readLowerings finds out how lower() works on each column that has a collation.
func readLowerings(c *sqlconn.Conn, columns []columnRow, encoding pgcolumn.Encoding) (err error) {
	known := map[string]*pgcolumn.Lowering{}
	for i, found := range columns {
		if found.Collate == nil {
			continue
		}
		if known[*found.Collate] == nil {
			if known[*found.Collate], err = readLowering(c, *found.Collate, encoding); err != nil {
				return err
			}
		}
		columns[i].lowering = known[*found.Collate]
	}
	return nil
}

// readLowering has the server fold every capital, since the result depends on its locale and on the age of its libraries.
func readLowering(c *sqlconn.Conn, collate string, encoding pgcolumn.Encoding) (*pgcolumn.Lowering, error) {
	lowering := &pgcolumn.Lowering{Collate: collate, Folded: pgcolumn.FoldedEverywhere}
	if collate == ` COLLATE pg_catalog."C"` {
		lowering.Folded += "I"
		return lowering, nil
	}
	capitals := "I"
	if encoding.Name == "UTF8" {
		capitals, lowering.Folded = allCapitals(), ""
	}
	return lowering, c.Query(c.Statement("SELECT lower($1::text"+collate+")", capitals), func(row []driver.Value) error {
		var folded strings.Builder
		rest := sqlconn.Text(row[0])
		for capital := range strings.SplitSeq(capitals, " ") {
			var small string
			if small, rest, _ = strings.Cut(rest, " "); small == strings.ToLower(capital) {
				folded.WriteString(capital)
			}
		}
		lowering.Folded += folded.String()
		return nil
	})
}
