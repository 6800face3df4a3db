package sqlscan_test

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/contracts"
)

var pg, lite = pgdialect.Syntax, sqlitedialect.Syntax

func numbered() sqlscan.Binder {
	n := 0
	return func(any) (string, error) {
		n++
		return "$" + strconv.Itoa(n), nil
	}
}

func TestOnlyAMarkOutsideQuotesAndCommentsIsBound(t *testing.T) {
	for _, c := range []struct {
		syntax    *sqlscan.Syntax
		sql, want string
		args      []any
	}{
		{pg, `a = ? AND "?" = '?''?' /* ? /* ? */ ? */ || $x$?$x$ || E'\'?'`, `a = $1 AND "?" = '?''?' /* ? /* ? */ ? */ || $x$?$x$ || E'\'?'`, []any{1}},
		{lite, "[?] = `?` AND a = ? -- ?", "[?] = `?` AND a = $1 -- ?\n", []any{1}},
		{pg, "a BETWEEN?AND?::int", "a BETWEEN $1 AND $2::int", []any{1, 2}},
		{pg, "a ?? ? AND a ??| b AND a @?? c", "a ? $1 AND a ?| b AND a @? c", []any{1}},
		{pg, `a LIKE ? ESCAPE '\' OR a = U&'\0041'`, `a LIKE $1 ESCAPE E'\\' OR a = U&'\0041'`, []any{1}},
		{pg, "a in (?) AND b = ANY(?)", "a in ($1, $2) AND b = ANY($3)", []any{[]int{1, 2}, []int{3, 4}}},
		{pg, "a IN (?) OR a IN (?) OR a IN (?)", "a IN ($1) OR a IN ($2) OR a IN ($3)", []any{[]byte{1, 2}, net.IPv6zero, pq.Int64Array{1, 2}}},
		{pg, "a IN (?) OR a NOT IN ( ? )", "a = ANY ('{}') OR a <> ALL ('{}')", []any{[]int{}, []string(nil)}},
		{lite, "a IN (?) OR a NOT IN (?)", "a IN () OR a NOT IN ()", []any{[]int{}, []any{}}},
	} {
		got, err := c.syntax.BindExpression(c.sql, c.args, numbered())
		require.NoError(t, err)
		assert.Equal(t, c.want, got)
	}
}

var wrongExpressions = map[*sqlscan.Syntax][]string{
	pg: {
		"", "-- ?", "a = ?;", "a = ?) OR (1 = 1", "(a = ?", "a = ? || '", `a = ? || "`, "a = ? /* /* */", "a = ? || $x$", `a = ? || E'\'`,
		"a = ? OR a = $1", "a = ?1", "a = 1", "a = ? OR a = ?", "a = ? \x00",
	},
	lite: {"a = ? OR a = :a", "a = ? OR a = @a", "a = ? OR a = $1", "a ?? ?", "a = ? /*", "a = ? OR [a"},
}

func TestAnExpressionThatCouldLeaveItsParenthesesOrMiscountsIsInvalid(t *testing.T) {
	for syntax, cases := range wrongExpressions {
		for _, sql := range cases {
			_, err := syntax.BindExpression(sql, []any{1}, numbered())
			assert.ErrorIs(t, err, contracts.ErrInvalid, sql)
		}
	}
}

func TestAStatementMayEndWithASemicolonButNoOtherMayFollow(t *testing.T) {
	got, err := pg.BindStatement("SELECT ?; -- done", []any{1}, numbered())
	require.NoError(t, err)
	assert.Equal(t, "SELECT $1", got)
	_, err = pg.BindStatement("SELECT ?; SELECT 2", []any{1}, numbered())
	assert.ErrorIs(t, err, contracts.ErrInvalid)
}

func FuzzABoundExpressionStaysInsideItsParentheses(f *testing.F) {
	for _, sql := range append(wrongExpressions[pg], `a = '\' || ? --`, "a IN (?)") {
		f.Add(sql)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		for syntax, reader := range map[*sqlscan.Syntax]*sqlscan.Syntax{pg: pgdialect.EscapingSyntax, lite: lite} {
			bound, err := syntax.BindExpression(sql, []any{[]int{}}, numbered())
			if err != nil || strings.Contains(sql, "&'") { // the server refuses U&'…' while backslashes escape
				continue
			}
			depth := 0
			for at, token := range reader.Tokens("(" + bound + ")") {
				depth += map[string]int{"(": 1, ")": -1}[token]
				require.Equal(t, at == len(bound)+1, depth == 0, bound)
			}
			require.Zero(t, depth, bound)
		}
	})
}
