package sqlscan_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// scripts are keyed by their text, and give the first word of each statement.
var scripts = map[*sqlscan.Syntax]map[string]string{
	sqlitedialect.Syntax: {
		"; ; -- x":                            "",
		"SELECT '\\'; END; -- ;":              "select end",
		"SELECT [;], `;`, \";\" /* /* */;END": "select end",
		"SELECT $a$; END; $a$":                "select end $a$",
		"CREATE TEMP TRIGGER t AFTER INSERT ON a BEGIN SELECT CASE WHEN 1 THEN 1 END; END; COMMIT": "create commit",
		"CREATE TABLE a (begin); COMMIT": "create commit",
	},
	pgdialect.Syntax: {
		"((SELECT 1)); /* /* */ ; END */ ABORT": "select abort",
		"SELECT '\\'; END":                      "select end",
		"SELECT E'a'\n'\\'; END'; ABORT":        "select abort",
		"SELECT $a$ $$; END $a$, b$a$; END":     "select end",
		"SELECT $1; -- x\rEND":                  "select end",
		"CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END; COMMIT": "create commit",
		"CREATE PROCEDURE p() BEGIN ATOMIC END; COMMIT":                                              "create commit",
	},
	pgdialect.EscapingSyntax: {"SELECT '\\'; END'; ABORT": "select abort"},
}

func TestAScriptIsDividedWhereItsDatabaseDividesIt(t *testing.T) {
	for spelling, cases := range scripts {
		for sql, want := range cases {
			var verbs []string
			for c := range spelling.Statements(sql) {
				verbs = append(verbs, c.Verb())
			}
			assert.Equal(t, want, strings.Join(verbs, " "), sql)
		}
	}
}

func FuzzEachStatementOfAScriptIsOneStatement(f *testing.F) {
	for _, cases := range scripts {
		for sql := range cases {
			f.Add(sql)
		}
	}
	f.Fuzz(func(t *testing.T, sql string) {
		for spelling := range scripts {
			for c := range spelling.Statements(sql) {
				alone := slices.Collect(spelling.Statements(sql[c.Start:c.End]))
				require.Len(t, alone, 1)
				require.Equal(t, c.Words, alone[0].Words)
			}
		}
	})
}
