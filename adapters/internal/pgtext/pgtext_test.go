package pgtext

import (
	"database/sql"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/lib/pq"
	"github.com/stretchr/testify/require"
)

func FuzzQuotingAgreesWithLibPQ(f *testing.F) {
	for _, seed := range []string{"", "a", `a"b`, "it's", `a\'b`, "a\x00b", "\xff'"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		require.Equal(t, pq.QuoteIdentifier(text), QuoteIdentifier(text))
		require.Equal(t, pq.QuoteLiteral(text), QuoteLiteral(text))
	})
}

func TestAnArrayOfIntegersIsWrittenAsLibPQWritesIt(t *testing.T) {
	for _, numbers := range [][]int64{{}, {0}, {math.MinInt64, 1, math.MaxInt64}} {
		want, err := pq.Int64Array(numbers).Value()
		require.NoError(t, err)
		require.Equal(t, want, IntArray(numbers))
	}
}

func FuzzAnArrayIsReadAsLibPQReadsIt(f *testing.F) {
	for _, seed := range []string{
		"", "{", "{}", "{}}", "{a}", "{a,}", "{,a}", "{a}b", "{ a , b }", `{NULL,"NULL",null,""}`, `{"a\"b\\",c"d}`, `{"a"b}`, `{"a\`,
		"{{a},{b}}", "{a,{b}}", "{a{b}", "[1:1]={a}", "{{}}",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := ParseArray(text)
		if strings.HasPrefix(text, "{{") && strings.Trim(text, "{}") != "" { // several dimensions, some of which make lib/pq panic
			require.False(t, ok)
			return
		}
		var want []sql.NullString
		require.Equal(t, pq.Array(&want).Scan(text) == nil, ok)
		require.True(t, slices.Equal(want, got), "%v is not %v", got, want)
	})
}
