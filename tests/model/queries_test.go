package model

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestRandomQueriesGiveTheAnswersOfTheModel(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		subject := newSubject[sample, string](t, url)
		rapid.Check(t, func(t *rapid.T) {
			subject.reset(t)
			d := &dataset{subject: subject}
			d.add(t, 15)
			subject.reopen(t)
			t.Repeat(map[string]func(*rapid.T){
				"find": d.find, "page": d.page, "stream": d.stream, "count": d.count, "sum": d.sum, "first": d.first,
				"mutate where": d.mutateWhere, "delete where": d.deleteWhere,
			})
			d.compare(t)
		})
	})
}

// dataset is a collection and the samples that it should hold, in key order.
type dataset struct {
	subject *subject[sample, string]
	model   []sample
}

// add draws up to n samples, and stores them alone or in a batch.
func (d *dataset) add(t *rapid.T, n int) {
	ctx, batch := d.subject.owner.Context(), d.subject.Batch()
	for range n {
		s := samples.Draw(t, "sample")
		place, taken := slices.BinarySearchFunc(d.model, s.ID, func(s sample, key string) int { return cmp.Compare(s.ID, key) })
		if taken {
			continue
		}
		d.model = slices.Insert(d.model, place, s.asStored())
		d.model[place].Version = 1
		switch rapid.SampledFrom([]string{"add", "upsert", "add alone", "upsert alone"}).Draw(t, "route") {
		case "add":
			batch = batch.Add(&s)
		case "upsert":
			batch = batch.Upsert(&s)
		case "add alone":
			require.NoError(t, d.subject.Add(ctx, &s))
		case "upsert alone":
			require.NoError(t, d.subject.Upsert(ctx, &s))
		}
	}
	_, err := batch.Save(ctx, bestEffort)
	require.NoError(t, err)
}

func (d *dataset) drawFilter(t *rapid.T) filter[sample] {
	return drawFilter(t, 3, func() filter[sample] { return drawSampleTest(t, d.model) })
}

func (d *dataset) matching(f filter[sample]) []sample {
	return slices.DeleteFunc(slices.Clone(d.model), func(s sample) bool { return !f.matches(&s) })
}

// drawQuery draws a query without a limit, and returns it with its answer.
func (d *dataset) drawQuery(t *rapid.T) (query.Query, []sample) {
	f := d.drawFilter(t)
	q := query.Query{Where: f.Filter}
	by := rapid.Permutation(columns).Draw(t, "columns")[:rapid.IntRange(0, 3).Draw(t, "orders")]
	for _, c := range by {
		q.OrderBy = append(q.OrderBy, query.Order{Column: c.name, Descending: rapid.Bool().Draw(t, "descending")})
	}
	t.Logf("order by %+v", q.OrderBy)
	answer := d.matching(f)
	slices.SortStableFunc(answer, func(a, b sample) int { // stable, so the key breaks ties
		for i, c := range by {
			order := compare(content(c.get(&a)), content(c.get(&b)))
			if q.OrderBy[i].Descending {
				order = -order
			}
			if order != 0 {
				return order
			}
		}
		return 0
	})
	q.Offset = oneOf(t, "offset", 0, 0, 0, 1, 2, 7)
	return q, answer[min(q.Offset, len(answer)):]
}

func (d *dataset) drawLimitedQuery(t *rapid.T) (query.Query, []sample) {
	q, answer := d.drawQuery(t)
	if rapid.Bool().Draw(t, "limited") {
		q.Limit = rapid.IntRange(1, 20).Draw(t, "limit")
		answer = answer[:min(q.Limit, len(answer))]
	}
	return q, answer
}

func (d *dataset) find(t *rapid.T) {
	q, want := d.drawLimitedQuery(t)
	found, err := d.subject.Find(d.subject.owner.Context(), q)
	require.NoError(t, err)
	same(t, want, found)
}

func (d *dataset) first(t *rapid.T) {
	q, want := d.drawLimitedQuery(t)
	found, err := d.subject.First(d.subject.owner.Context(), q)
	if len(want) == 0 {
		require.ErrorIs(t, err, contracts.ErrNotFound)
		return
	}
	require.NoError(t, err)
	same(t, want[:1], []*sample{found})
}

func (d *dataset) stream(t *rapid.T) {
	q, want := d.drawLimitedQuery(t)
	var found []*sample
	for s, err := range d.subject.Stream(d.subject.owner.Context(), q) {
		require.NoError(t, err)
		found = append(found, s)
	}
	same(t, want, found)
}

func (d *dataset) page(t *rapid.T) {
	q, want := d.drawQuery(t)
	for more := true; more; {
		q.Limit = rapid.IntRange(1, 6).Draw(t, "page size")
		page, err := d.subject.Page(d.subject.owner.Context(), q)
		require.NoError(t, err)
		size := min(q.Limit, len(want))
		same(t, want[:size], page.Items)
		want, more, q.After = want[size:], size < len(want), page.Next
		require.Equal(t, more, page.Next != "", "whether there is a next page")
	}
}

func (d *dataset) count(t *rapid.T) {
	f := d.drawFilter(t)
	n, err := d.subject.Count(d.subject.owner.Context(), f.Filter)
	require.NoError(t, err)
	require.Equal(t, len(d.matching(f)), n)
}

func (d *dataset) drawOptions(t *rapid.T) contracts.BatchOptions {
	return contracts.BatchOptions{RequireAtomic: rapid.Bool().Draw(t, "atomic") && d.subject.store.Capabilities().AtomicBatch}
}

// mutateWhere overwrites one column of each match, so that the samples stay varied.
func (d *dataset) mutateWhere(t *rapid.T) {
	f, source := d.drawFilter(t), samples.Draw(t, "source")
	field := 1 + rapid.IntRange(0, fieldCount-3).Draw(t, "field") // neither the key nor the token
	change := func(s *sample) error {
		copyField(s, &source, field)
		return nil
	}
	want := contracts.BatchResult{Updated: len(d.matching(f))}
	result, err := d.subject.MutateWhere(d.subject.owner.Context(), f.Filter, d.drawOptions(t), change)
	require.NoError(t, err)
	require.Equal(t, want, countsOf(result))
	for i, s := range d.model {
		if f.matches(&s) {
			copyField(&s, &source, field)
			s.Version++
			d.model[i] = s.asStored()
		}
	}
	d.compare(t)
}

func (d *dataset) deleteWhere(t *rapid.T) {
	f := d.drawFilter(t)
	want := contracts.BatchResult{Deleted: len(d.matching(f))}
	result, err := d.subject.DeleteWhere(d.subject.owner.Context(), f.Filter, d.drawOptions(t))
	require.NoError(t, err)
	require.Equal(t, want, countsOf(result))
	d.model = d.matching(f.negated(query.Not))
	d.compare(t)
	d.add(t, want.Deleted)
}

func (d *dataset) compare(t *rapid.T) { same(t, d.model, d.subject.all(t)) }

// same compares the keys first, for a short message when the wrong samples came.
func same(t *rapid.T, want []sample, got []*sample) {
	var wantKeys, gotKeys []string
	for _, s := range want {
		wantKeys = append(wantKeys, s.ID)
	}
	for _, s := range got {
		gotKeys = append(gotKeys, s.ID)
	}
	require.Equal(t, wantKeys, gotKeys)
	for i := range want {
		require.Equal(t, want[i], *got[i])
	}
}
