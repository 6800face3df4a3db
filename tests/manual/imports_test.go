package manual_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// sharedSQL lists the packages under adapters/internal that serve every SQL database.
const sharedSQL = `sqlconn|sqldriver|sqllend|sqlscan|sqlstore|sqltable`

func TestImportsPointOneWay(t *testing.T) {
	const (
		base   = `strategy|query|contracts|capabilities|adapters`
		public = base + `|\.`
		leaves = base + `|internal/(snakecase|address|decimal|plaintext|weakref)`
	)
	engine := func(packages string) string { return leaves + `|internal/(errs|` + packages + `)` }
	sql := func(packages string) string { return leaves + `|adapters/internal/(` + packages + `)` }
	// The first pattern that matches a package says what it may import from this module.
	layers := [][2]string{
		{`strategy|query|internal/(snakecase|address|decimal|plaintext|weakref)|adapters/internal/(pgtext|private)`, ``},
		{`contracts`, `strategy|query`},
		{`capabilities`, `contracts`},
		{`adapters/internal/connstring`, `contracts`},
		{`adapters`, base + `|internal/(address|decimal)|adapters/internal/pgtext|adapters/internal/connstring`},
		{`adapters/json(/.*)?`, base + `|adapters/(json/)?internal/.*|internal/decimal`},
		{`adapters/internal/sqltest`, public + `|adapters/internal/.*`}, // only tests import it
		{`adapters/internal/(sqlconn|sqlscan|ownership)`, base},
		{`adapters/internal/sqldriver`, sql(`sqlconn`)},
		{`adapters/internal/(sqltable|sqllend)`, sql(`sqlconn|sqlscan`)},
		{`adapters/internal/sqlstore`, sql(`private|sqlconn|sqltable|sqllend`)},
		{`adapters/internal/fit`, sql(`sqltable`)},
		{`adapters/internal/pgcolumn`, sql(`sqlconn|sqltable|fit|pgtext`)},
		{`adapters/internal/pgcatalogue`, sql(`sqlconn|sqltable|pgtext|pgcolumn`)},
		{`adapters/internal/pgdialect`, sql(sharedSQL + `|pgtext|pgcolumn|pgcatalogue`)},
		{`adapters/internal/(pglend|pgsession)`, sql(sharedSQL + `|pgtext|pgdialect|pglend`)},
		{`adapters/internal/serverurl`, sql(`connstring|sqlconn`)},
		{`adapters/internal/pgurl`, sql(`connstring|sqlconn|serverurl|pgtext`)},
		{`adapters/postgres(/.*)?`, sql(sharedSQL+`|private|connstring|pgurl|pgtext|pgdialect|pgsession`) + `|adapters/postgres/internal/.*`},
		{`adapters/internal/mytext`, sql(`sqlscan`)},
		{`adapters/internal/mycolumn`, sql(`sqlconn|sqltable|fit|mytext`)},
		{`adapters/internal/mycatalogue`, sql(`sqlconn|sqlscan|sqltable|mytext|mycolumn`)},
		{`adapters/internal/myformat`, sql(`sqltable|mytext|mycolumn|mycatalogue`)},
		{`adapters/internal/mynames`, sql(`sqlconn|sqlstore|mytext`)},
		{`adapters/internal/mydialect`, sql(sharedSQL + `|mytext|mycolumn|mycatalogue|myformat|mynames`)},
		{`adapters/internal/(mylend|mysession)`, sql(sharedSQL + `|private|mytext|mycolumn|mydialect|mynames|mylend`)},
		{`adapters/internal/myurl`, sql(`connstring|sqlconn|serverurl|mytext`)},
		{`adapters/internal/mycluster`, sql(`sqlconn`)},
		{`adapters/mysql`, sql(sharedSQL + `|private|connstring|myurl|mytext|mydialect|mysession|mylend|mycluster`)},
		{`adapters/internal/sqlitedialect`, sql(sharedSQL)},
		{`adapters/sqlite`, sql(sharedSQL + `|private|sqlitedialect|connstring|ownership`)},
		{`internal/(storetest|programs)`, public},
		{`internal/(errs|mapping)`, leaves},
		{`internal/collection`, engine(`mapping`)},
		{`internal/(filter|plan|undo)`, engine(`collection`)},
		{`internal/locking`, engine(`collection|filter|undo`)},
		{`internal/backend`, engine(`locking`)},
		{`internal/receipt`, engine(`filter|undo|backend`)},
		{`internal/txn`, engine(`receipt|collection|undo|locking|backend|plan`)},
		{`internal/read`, engine(`collection|filter|locking|backend|txn`)},
		{`internal/write`, engine(`receipt|collection|filter|locking|backend|txn|plan|mapping`)},
		{`internal/report`, engine(`filter|mapping|txn`)},
		{`internal/engine`, engine(`report|receipt|collection|filter|backend|txn|plan|mapping|read|write`)},
		{`\.`, engine(`engine|collection|mapping|backend|txn|write`)},
		{`conformance(/.*)?`, public + `|conformance/.*|internal/programs`},
		{`examples/.*`, public + `|adapters/(json|sqlite|postgres|mysql)|examples/.*`},
		{`tests/.*`, `.*`},
	}
	matches := func(pattern, path string) bool { return regexp.MustCompile(`^(` + pattern + `)$`).MatchString(path) }
	short := strings.NewReplacer(module+"/", "", module, ".").Replace

packages:
	for line := range strings.Lines(run(t, root, nil, "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")) {
		paths := strings.Fields(line)
		for _, layer := range layers {
			if !matches(layer[0], short(paths[0])) {
				continue
			}
			for _, imported := range paths[1:] {
				if strings.HasPrefix(imported, module) {
					assert.True(t, matches(layer[1], short(imported)), "%s imports %s", paths[0], imported)
				}
			}
			continue packages
		}
		t.Errorf("%s belongs to no layer", paths[0])
	}
}

func TestAnAdapterLinksNoOtherDriver(t *testing.T) {
	for adapter, others := range map[string]string{
		"json": "lib/pq|sqlite|mysql", "postgres": "sqlite|jackc/pgx|mysql", "sqlite": "lib/pq|mysql", "mysql": "lib/pq|jackc/pgx|sqlite",
		"internal/mysession": "go-sql-driver",
		"internal/pgdialect": "lib/pq|jackc/pgx|sqlite", "internal/pgsession": "lib/pq|jackc/pgx|sqlite",
	} {
		assert.NotRegexp(t, others, run(t, root, nil, "go", "list", "-deps", ".", "./adapters/"+adapter), adapter)
	}
}
