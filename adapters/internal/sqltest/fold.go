package sqltest

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// caseTraps are texts that some locale puts in lower case otherwise than strings.ToLower does, or that have too many variants to list.
var caseTraps = []string{
	"", "kim", "KIM", "\u212aim", "KİM", "kım", "ki\u0307m", "KI\u0307M", "I\u0300", "i\u0300", "J\u0301", "j\u0301", "Ì", "ì",
	"ΟΔΟΣ", "οδοσ", "οδος", "ΟΔΟΣ Α", "STRAẞE", "straße", "ǅ", "Ǆ", "É", "é", "ÿ", "Ÿ", "\u212b", "å", "Å", "\u2126", "ω", "亜Ａ", "亜ａ",
	"\U00010570", "\U00010597", "\ua7c0", "\ua7c1", "Ⱥ", "ⱥ", `%_\"{,}`, "ДОСТОПРИМЕЧАТЕЛЬНОСТЬ", "Достопримечательность", "достопримечательности",
	"IKIKIKIKIKIKIKIKIKIKIKIKIKI", "ikikikiki\u212aikikikikikikikİki",
}

// CheckFold checks EqFold and ContainsFold against strings.ToLower, on an empty table with the columns id and v.
func CheckFold(t *testing.T, store *repokit.Store, table repokit.RepositoryOption) {
	t.Helper()
	type cell struct {
		ID int
		V  string
	}
	ctx, cells := t.Context(), For[cell, int](t, store, table)
	var stored []string
	for i, text := range caseTraps {
		if err := cells.Add(ctx, &cell{i + 1, text}); !errors.Is(err, contracts.ErrInvalid) { // the encoding may lack a letter
			require.NoError(t, err)
			stored = append(stored, text)
		}
	}
	check := func(where query.Filter, matches func(lower string) bool) {
		var got, want []string
		found, err := cells.Find(ctx, query.Query{Where: where})
		require.NoError(t, err, "%q", where.Values)
		for _, c := range found {
			got = append(got, c.V)
		}
		for _, text := range stored {
			if matches(strings.ToLower(text)) {
				want = append(want, text)
			}
		}
		assert.Equal(t, want, got, "%s %q", where.Op, where.Values)
	}
	for _, text := range caseTraps {
		check(query.EqFold("v", text), func(lower string) bool { return lower == strings.ToLower(text) })
		check(query.ContainsFold("v", text), func(lower string) bool { return strings.Contains(lower, strings.ToLower(text)) })
	}
}
