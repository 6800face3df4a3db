package conformance

import (
	"context"
	"errors"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// article has a field for each tag that takes a column out of the application's hands.
type article struct {
	ID      string
	Title   string
	Status  string    `repo:"default"`
	Views   int64     `repo:"readonly"`
	Created time.Time `repo:"created"`
	Updated time.Time `repo:"updated"`
}

// viewed shares a collection with article, and writes its read-only column.
type viewed struct {
	ID    string
	Views int64
}

// dated has one field that is both the token and the time of the last write.
type dated struct {
	ID      string
	Count   int64
	Version time.Time `concurrency:"token" repo:"updated"`
}

var longAgo = time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)

var ownedRules = []rule{
	{text: "an insert sets created if it is zero and always sets updated and ignores readonly", check: func(t *trial) {
		articles := collectionOf[article, string](t, "article")
		start := time.Now().Truncate(time.Microsecond)
		added := []*article{{ID: "a", Views: 7}, {ID: "b", Created: longAgo, Updated: longAgo}, {ID: "c", Views: 7}}
		require.NoError(t, articles.Add(t.ctx, added[0]))
		articles.save(articles.Batch().Add(added[1]).Upsert(added[2]), bestEffort)
		articles.holds(valuesOf(added)...)
		for _, a := range added {
			require.WithinRange(t, a.Updated, start, time.Now())
			require.Zero(t, a.Views)
		}
		require.Equal(t, []time.Time{added[0].Updated, longAgo, added[2].Updated}, []time.Time{added[0].Created, added[1].Created, added[2].Created})
	}},
	{text: "Update and Upsert keep created and readonly and give them to the struct", check: func(t *trial) {
		articles := collectionOf[article, string](t, "article")
		articles.add(&article{ID: "a", Status: "new", Created: longAgo}, &article{ID: "b", Status: "new", Created: longAgo})
		views := collectionOf[viewed, string](t, "article")
		views.save(views.Batch().Update(&viewed{"a", 5}, &viewed{"b", 5}), bestEffort)
		check := func(status string, write func(a, b *article)) {
			start := time.Now().Truncate(time.Microsecond)
			a, b := &article{ID: "a", Title: "x"}, &article{ID: "b", Title: "x", Views: 9, Created: start}
			write(a, b)
			articles.holds(*a, *b)
			for _, got := range []*article{a, b} {
				require.Equal(t, article{got.ID, "x", status, 5, longAgo, got.Updated}, *got)
				require.WithinRange(t, got.Updated, start, time.Now())
			}
		}
		check("new", func(a, b *article) {
			require.NoError(t, errors.Join(articles.Upsert(t.ctx, a), articles.Upsert(t.ctx, b)))
		})
		for _, mode := range t.modes() {
			check("new", func(a, b *article) { articles.save(articles.Batch().Upsert(a, b), mode) })
		}
		check("", func(a, b *article) {
			require.NoError(t, errors.Join(articles.Update(t.ctx, a), articles.Update(t.ctx, b)))
		})
		for _, mode := range t.modes() {
			check("", func(a, b *article) { articles.save(articles.Batch().Update(a, b), mode) })
		}
	}},
	{text: "a failed write leaves created and updated as they were", check: func(t *trial) {
		articles := collectionOf[article, string](t, "article")
		articles.add(&article{ID: "a"})
		taken, missing := &article{ID: "a", Views: 3}, &article{ID: "b", Updated: longAgo}
		require.ErrorIs(t, articles.Add(t.ctx, taken), contracts.ErrDuplicate)
		require.ErrorIs(t, articles.Update(t.ctx, missing), contracts.ErrNotFound)
		require.Equal(t, []article{{ID: "a", Views: 3}, {ID: "b", Updated: longAgo}}, []article{*taken, *missing})
	}},
	{text: "a retried transaction may write a struct whose times it has set", with: features{atomicBatch, locks}, check: func(t *trial) {
		articles := collectionOf[article, string](t, "article")
		a, runs := &article{ID: "a"}, 0
		t.transact(func(ctx context.Context) error {
			require.Equal(t, article{ID: "a"}, *a, "after a rollback")
			if err := errors.Join(articles.Add(ctx, a), articles.Update(ctx, a)); err != nil {
				return err
			}
			if runs++; runs == 1 {
				return contracts.ErrDeadlock
			}
			return nil
		})
		articles.holds(*a)
	}},
	{text: "a write never takes back a readonly column that another writer has set", check: func(t *trial) {
		const rounds = 15
		articles := collectionOf[article, string](t, "article")
		articles.add(&article{ID: "a"})
		views := collectionOf[viewed, string](t, "article").in(t.secondStore())
		errs := together(3, func(i int) (err error) {
			for round := int64(0); round < rounds && err == nil; round++ {
				switch i {
				case 0:
					err = articles.Update(t.ctx, &article{ID: "a"})
				case 1:
					err = articles.Upsert(t.ctx, &article{ID: "a"})
				default:
					var v *viewed
					if v, err = views.Get(t.ctx, "a"); err == nil {
						err = views.Update(t.ctx, &viewed{"a", v.Views + 1})
					}
				}
			}
			return err
		})
		require.NoError(t, errors.Join(errs...))
		require.EqualValues(t, rounds, articles.get("a").Views)
	}},
	{text: "Mutate ignores a change to created or readonly and sets updated", with: features{tokens}, check: func(t *trial) {
		type guarded struct {
			article
			Version int64 `concurrency:"token"`
		}
		articles := collectionOf[guarded, string](t, "article")
		articles.add(&guarded{article: article{ID: "a", Status: "new", Created: longAgo}})
		start := time.Now().Truncate(time.Microsecond)
		got, err := articles.Mutate(t.ctx, "a", func(a *guarded) error {
			a.article = article{ID: "a", Title: "x", Views: 9, Updated: longAgo}
			return nil
		})
		require.NoError(t, err)
		require.Equal(t, guarded{article{"a", "x", "", 0, longAgo, got.Updated}, 2}, *got)
		require.WithinRange(t, got.Updated, start, time.Now())
		articles.holds(*got)
	}},
}

var timeTokenRules = []rule{
	{text: "a time token rises with each write even if it is in the future", with: features{tokens}, check: func(t *trial) {
		type plain struct {
			ID      string
			Count   int64
			Version *time.Time
		}
		future := time.Now().Add(time.Hour)
		collectionOf[plain, string](t, "dated").add(&plain{ID: "future", Version: &future}, &plain{ID: "null"}, &plain{ID: "zero", Version: &time.Time{}})
		docs := collectionOf[dated, string](t, "dated")
		docs.add(&dated{ID: "new"})
		for _, doc := range pointersTo(docs.all()) {
			require.NotZero(t, doc.Version, doc.ID)
			rises := func(write func() error) {
				stale := *doc
				require.NoError(t, write())
				require.True(t, doc.Version.After(stale.Version), "%s: %v after %v", doc.ID, doc.Version, stale.Version)
				require.Equal(t, doc, docs.get(doc.ID))
				require.Equal(t, doc.Version, conflictIn(t, docs.Update(t.ctx, &stale)).Actual)
			}
			require.ErrorIs(t, docs.Update(t.ctx, &dated{ID: doc.ID}), contracts.ErrConflict, "a zero token never matches")
			rises(func() error { return docs.Update(t.ctx, doc) })
			rises(func() error {
				doc.Version = time.Time{}
				return docs.Upsert(t.ctx, doc)
			})
			rises(func() (err error) {
				doc, err = docs.Mutate(t.ctx, doc.ID, func(*dated) error { return nil })
				return err
			})
			for _, mode := range t.modes() {
				rises(func() error { return errorOf(docs.Batch().Update(doc, doc).Save(t.ctx, mode)) })
			}
		}
	}},
	{text: "a time token loses no update", with: features{tokens}, check: func(t *trial) {
		const writers, rounds = 3, 8
		docs := collectionOf[dated, string](t, "dated")
		docs.add(&dated{ID: "a"})
		errs := together(writers, func(int) (err error) {
			for round := 0; round < rounds && err == nil; round++ {
				_, err = docs.MutateWith(t.ctx, "a", contracts.MutateOptions{Attempts: writers * rounds}, func(doc *dated) error {
					doc.Count++
					return nil
				})
			}
			return err
		})
		require.NoError(t, errors.Join(errs...))
		require.EqualValues(t, writers*rounds, docs.get("a").Count)
	}},
}
