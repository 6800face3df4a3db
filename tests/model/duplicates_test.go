package model

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// crowded has so few values that a write often breaks several indexes at once.
type crowded struct {
	ID        string
	Email     int `repo:"unique"`
	Row, Seat int `repo:"unique:place"`
	Name      int `repo:"unique"`
}

// firstBroken returns the index and the columns that a write is to be blamed on, or nil.
func firstBroken(rows map[string]crowded, c crowded, adds bool) []string {
	if _, taken := rows[c.ID]; taken && adds {
		return []string{"key", "id"}
	}
	for _, index := range []struct {
		names []string
		same  func(crowded) bool
	}{
		{[]string{"email", "email"}, func(other crowded) bool { return other.Email == c.Email }},
		{[]string{"place", "row", "seat"}, func(other crowded) bool { return other.Row == c.Row && other.Seat == c.Seat }},
		{[]string{"name", "name"}, func(other crowded) bool { return other.Name == c.Name }},
	} {
		for _, other := range rows {
			if other.ID != c.ID && index.same(other) {
				return index.names
			}
		}
	}
	rows[c.ID] = c
	return nil
}

func blamed(err error) []string {
	if duplicate, ok := errors.AsType[*contracts.DuplicateError](err); ok {
		return slices.Concat([]string{duplicate.Index}, duplicate.Columns)
	}
	return nil
}

func TestARowThatBreaksSeveralIndexesIsBlamedOnTheFirst(t *testing.T) {
	draw := rapid.Custom(func(t *rapid.T) crowded {
		number := func(most int) int { return rapid.IntRange(0, most).Draw(t, "number") }
		return crowded{textKey(number(9)), number(5), number(1), number(2), number(5)}
	})
	storetest.Each(t, func(t *testing.T, url string) {
		s, ctx := newSubject[crowded, string](t, url), t.Context()
		rapid.Check(t, func(t *rapid.T) {
			_, err := s.DeleteWhere(ctx, query.All(), bestEffort)
			require.NoError(t, err)
			rows, batch := map[string]crowded{}, s.Batch()
			want, got := map[int][]string{}, map[int][]string{}
			for i, c := range rapid.SliceOfN(draw, 1, 8).Draw(t, "added") {
				if names := firstBroken(rows, c, true); names != nil {
					want[i] = names
				}
				batch.Add(&c)
			}
			result, _ := batch.Save(ctx, bestEffort)
			for _, failure := range result.Failures {
				got[failure.Index] = blamed(failure)
			}
			require.Equal(t, want, got)

			added, upserted := draw.Draw(t, "added alone"), draw.Draw(t, "upserted")
			require.Equal(t, firstBroken(rows, added, true), blamed(s.Add(ctx, &added)))
			require.Equal(t, firstBroken(rows, upserted, false), blamed(s.Upsert(ctx, &upserted)))
		})
	})
}
