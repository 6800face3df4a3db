package conformance

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// caseTraps are texts on which a database's own lower case differs from that of strings.ToLower.
var caseTraps = []string{
	"kim", "KIM", "\u212aim", "KİM", "kım", "ki\u0307m", "ΟΔΟΣ", "οδοσ", "οδος", "STRASSE", "straße", "STRAẞE", "ſ", "S", "ǅ", "ǆ", "É", "e\u0301",
	"\U00010570", "\U00010597", "Ⱥ", "ⱥ", "ДОСТОПРИМЕЧАТЕЛЬНОСТЬ", "достопримечательность", "достопримечательности",
}

type colour string

// post is an entity that each kind of search can find.
type post struct {
	ID, Author string
	Tags       []string
	Version    int64 `concurrency:"token"`
}

// checkWritesBy checks a filter that matches posts by "Ann" with the tag "go", in MutateWhere, DeleteWhere and transactions.
func checkWritesBy(t *trial, where query.Filter) {
	posts := collectionOf[post, string](t, "post")
	rival := posts.in(t.secondStore())
	posts.clear()
	for _, key := range []string{"a", "b", "c"} {
		posts.add(&post{ID: key, Author: "Ann", Tags: []string{"go"}})
	}
	posts.add(&post{ID: "d", Author: "Bob"})
	interrupted := false
	result, err := posts.MutateWhere(t.ctx, where, contracts.BatchOptions{Strategy: strategy.Optimistic}, func(p *post) error {
		if !interrupted {
			interrupted = true
			require.NoError(t, rival.Update(t.ctx, &post{"a", "Bob", nil, 1}))
			require.NoError(t, rival.Update(t.ctx, &post{"b", "ANN", []string{"db", "go"}, 1}))
		}
		p.Tags = append(p.Tags, "seen")
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, 2, result.Updated, "%v", where)
	posts.holds(post{"a", "Bob", nil, 2}, post{"b", "ANN", []string{"db", "go", "seen"}, 3}, post{"c", "Ann", []string{"go", "seen"}, 2}, post{"d", "Bob", nil, 1})
	require.Len(t, pageThrough(posts, query.Query{Where: where, OrderBy: []query.Order{query.Desc("author")}, Limit: 1}), 2)
	if t.report.AtomicBatch {
		t.transact(func(ctx context.Context) error {
			found, err := posts.Find(ctx, query.Query{Where: query.And(query.In("id", "a", "b", "z"), where)})
			require.Len(t, found, 1)
			return err
		})
	}
	outcome{deleted: 2}.check(t)(posts.DeleteWhere(t.ctx, query.Not(where), bestEffort))
	outcome{deleted: 2}.check(t)(posts.DeleteWhere(t.ctx, where, bestEffort))
}

var searchRules = []rule{
	{text: "EqFold and ContainsFold ignore letter case and take all else literally", check: func(t *trial) {
		checkAnswers(t,
			answer{query.EqFold("name", "APPLE"), "ab"},
			answer{query.EqFold("name", "ÉCLAIR"), "e"},
			answer{query.EqFold("name", "eclair"), ""},
			answer{query.EqFold("name", "apple "), ""},
			answer{query.EqFold("name", "appl_"), ""},
			answer{query.EqFold("name", `A\B`), "h"},
			answer{query.EqFold("name", ""), "d"},
			answer{query.EqFold("id", "A"), "a"},
			answer{query.And(query.Eq("name", "Apple"), query.EqFold("name", "APPLE")), "b"},
			answer{query.ContainsFold("name", "aP"), "ab"},
			answer{query.ContainsFold("name", ""), "abdefgh"},
			answer{query.ContainsFold("name", "%"), "f"},
			answer{query.ContainsFold("name", "_B"), "g"},
			answer{query.ContainsFold("name", `\`), "h"})
	}},
	{text: "letter case is ignored exactly as under strings.ToLower", check: func(t *trial) {
		boxes := collectionOf[box[string], int](t, "word")
		for i, text := range caseTraps {
			boxes.add(&box[string]{i + 1, text})
		}
		for _, text := range caseTraps {
			check := func(where query.Filter, matches func(stored, text string) bool) {
				found, err := boxes.Find(t.ctx, query.Query{Where: where})
				if err != nil {
					require.ErrorIs(t, err, contracts.ErrNotSupported)
					return
				}
				got := []string{}
				for _, b := range found {
					got = append(got, b.Value)
				}
				assert.Equal(t, slices.DeleteFunc(slices.Clone(caseTraps), func(stored string) bool {
					return !matches(strings.ToLower(stored), strings.ToLower(text))
				}), got, "%v", where)
			}
			check(query.EqFold("value", text), func(stored, text string) bool { return stored == text })
			check(query.ContainsFold("value", text), strings.Contains)
		}
	}},
	{text: "Has finds an element of any kind and no other", check: func(t *trial) {
		noon := time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)
		checkHas(t, "text", "go", "Go", "", "1", "true", "null", `"go"`, `a\b`, "a,b", "<é😀\u2028>", "%")
		checkHas[colour](t, "named", "red", "green")
		checkHas(t, "bool", false, true)
		checkHas[int64](t, "integer", 0, 1, 11, -1, 1<<53, 1<<53+1, math.MaxInt64)
		checkHas[float32](t, "float32", 0.1, 0.3, 1)
		checkHas(t, "float64", 0, 0.1, 1, 1e21, 1e-7, math.Nextafter(0.1, 1), -math.MaxFloat64)
		checkHas(t, "uuid", uuid.Nil, uuid.UUID{0xa0})
		checkHas(t, "bytes", []byte{0}, []byte{0xff, 1})
		times := checkHas(t, "time", noon.In(time.FixedZone("", 3600)), noon.Add(1999*time.Nanosecond), time.Time{})
		require.Equal(t, 2, times.count(query.Has("value", noon)), "the same instant in another zone")
		require.Equal(t, 2, times.count(query.Has("value", noon.Add(time.Microsecond))), "a time is cut to microseconds")
	}},
	{text: "a search of the wrong column or for the wrong element is ErrInvalid and is named", with: features{tokens}, check: func(t *trial) {
		posts := collectionOf[post, string](t, "post")
		for _, where := range []query.Filter{
			query.Has("author", "a"), query.Has("tags", 1), query.Has("tags", nil), query.Has("tags", []string{"go"}), query.Has("colour", "red"),
			query.EqFold("version", "1"), query.ContainsFold("tags", "go"), query.EqFold("author", "\xff"),
		} {
			_, err := posts.Count(t.ctx, where)
			require.ErrorIs(t, err, contracts.ErrInvalid, "%v", where)
			require.Contains(t, err.Error(), where.Column)
		}
	}},
	{text: "a write by a search touches only the entities that still match", with: features{tokens}, check: func(t *trial) {
		for _, where := range []query.Filter{query.EqFold("author", "ann"), query.ContainsFold("author", "nN"), query.Has("tags", "go")} {
			checkWritesBy(t, where)
		}
	}},
	{text: "EqFold asks one question in any letter case", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		first.holding(counts(query.EqFold("guest", "Kim@Example.com")), func() {
			second.waits(finds(query.EqFold("guest", "\u212aIM@example.COM")))
			second.waits(counts(query.And(query.Eq("guest", "KIM@example.com"), query.EqFold("guest", "kim@example.com"))))
			if t.report.Require(rowLocks) == nil {
				second.passes(counts(query.EqFold("guest", "Bob@Example.com")))
			}
		})
	}},
	{text: "a typed column filters and orders as its name does", check: func(t *trial) {
		const stock, name = query.Column[int64]("stock"), query.Column[string]("name")
		checkAnswers(t,
			answer{stock.Eq(10), "aeg"}, answer{stock.Ne(10), "bcdfhi"}, answer{stock.Lt(2), "cd"}, answer{stock.Le(2), "bcd"},
			answer{stock.Gt(2), "aeg"}, answer{stock.Ge(2), "abeg"}, answer{stock.In(), ""}, answer{query.Column[uint8]("stock").In(0, 2), "bd"},
			answer{name.NotIn("apple", ""), "bcefghi"}, answer{name.IsNull(), "ci"})
		found := collectionOf[product, string](t, "product").find(query.Query{OrderBy: []query.Order{stock.Desc(), name.Asc()}})
		require.Equal(t, "gaebdcifh", word(found))
	}},
}

// checkHas stores each of some different elements alone, and all of them together, beside an empty slice and a nil one.
func checkHas[V any](t *trial, name string, elements ...V) collection[box[[]V], int] {
	boxes, n := collectionOf[box[[]V], int](t, name), len(elements)
	batch := boxes.Batch().Add(&box[[]V]{n + 1, elements}, &box[[]V]{n + 2, []V{}}, &box[[]V]{n + 3, nil})
	for i := range elements {
		batch = batch.Add(&box[[]V]{i + 1, elements[i : i+1]})
	}
	boxes.save(batch, bestEffort)
	for i, element := range elements {
		var keys []int
		for _, b := range boxes.find(query.Query{Where: query.Has("value", element)}) {
			keys = append(keys, b.ID)
		}
		require.Equal(t, []int{i + 1, n + 1}, keys, "%s: %v", name, element)
		require.Equal(t, n+1, boxes.count(query.Not(query.Has("value", element))), "%s: not %v", name, element)
	}
	return boxes
}
