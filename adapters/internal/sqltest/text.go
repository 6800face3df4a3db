package sqltest

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

type word struct {
	ID   string
	Text string `repo:"index"`
}

// CheckText checks that a store compares words made of the letters as Go does, also
// with the foreign letters, which it cannot hold.
func CheckText(t *testing.T, store *repokit.Store, letters, foreign string) {
	t.Helper()
	ctx, words := t.Context(), For[word, string](t, store)
	var stored, operands []string
	batch := words.Batch()
	for _, letter := range "Az\x7f" + letters {
		for _, text := range []string{string(letter), string(letter) + "a", "z" + string(letter) + "b"} {
			stored = append(stored, text)
			batch.Add(&word{text, text})
		}
	}
	_, err := batch.Save(ctx, Atomic)
	require.NoError(t, err)
	slices.Sort(stored)
	for _, letter := range "z\x7f" + letters + foreign {
		operands = append(operands, string(letter), "z"+string(letter))
	}
	for _, letter := range foreign {
		require.ErrorIs(t, words.Add(ctx, &word{"new", string(letter)}), contracts.ErrInvalid, "%c", letter)
		_, err := words.Get(ctx, string(letter))
		require.ErrorIs(t, err, contracts.ErrNotFound, "%c", letter)
	}

	find := func(q query.Query) (found []string) {
		for range len(stored) + 1 {
			page, err := words.Page(ctx, q)
			require.NoError(t, err, "%v", q)
			for _, w := range page.Items {
				found = append(found, w.Text)
			}
			if q.After = page.Next; q.After == "" {
				break
			}
		}
		return found
	}
	assert.Equal(t, stored, find(query.Query{Limit: 2}))
	backwards := find(query.Query{OrderBy: []query.Order{query.Desc("text")}, Limit: 2})
	slices.Reverse(backwards)
	assert.Equal(t, stored, backwards)
	for _, operand := range append(operands, "") {
		check := func(filter query.Filter, matches func(text, operand string) bool) {
			want := slices.DeleteFunc(slices.Clone(stored), func(text string) bool { return !matches(text, operand) })
			assert.Equal(t, strings.Join(want, " "), strings.Join(find(query.Query{Where: filter}), " "), "%v", filter)
		}
		check(query.HasPrefix("id", operand), strings.HasPrefix)
		check(query.Not(query.HasPrefix("text", operand)), func(a, b string) bool { return !strings.HasPrefix(a, b) })
		check(query.Contains("text", operand), strings.Contains)
		check(query.Lt("id", operand), func(a, b string) bool { return a < b })
		check(query.Ge("text", operand), func(a, b string) bool { return a >= b })
		check(query.In("text", operand, "A"), func(a, b string) bool { return a == b || a == "A" })
	}
}
