package conformance

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var storeRules = []rule{
	{text: "every acknowledged write survives a reopen", check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c")
		require.NoError(t, notes.Update(t.ctx, &note{"a", "updated"}))
		require.NoError(t, notes.DeleteByKey(t.ctx, "b"))
		require.NoError(t, notes.Upsert(t.ctx, &note{"d", "upserted"}))
		notes = notes.reopened()
		notes.holds(note{"a", "updated"}, note{ID: "c"}, note{"d", "upserted"})

		notes.clear()
		notes.reopened().holds()
	}},
	{text: "tokens survive a reopen", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		stale, current := accounts.get("a"), accounts.get("a")
		require.NoError(t, accounts.Update(t.ctx, current))
		accounts = accounts.reopened()
		require.ErrorIs(t, accounts.Update(t.ctx, stale), contracts.ErrConflict)
		require.NoError(t, accounts.Update(t.ctx, current))
		accounts.holds(account{"a", 100, 3})
	}},
	{text: "stores on one backend see each other's writes at once", check: func(t *trial) {
		mine := notesWith(t, "a")
		theirs := mine.in(t.secondStore())
		theirs.holds(note{ID: "a"})
		require.NoError(t, mine.Update(t.ctx, &note{"a", "mine"}))
		require.Equal(t, "mine", theirs.get("a").Text)
		require.NoError(t, theirs.Add(t.ctx, &note{"b", "theirs"}))
		require.ErrorIs(t, mine.Add(t.ctx, &note{ID: "b"}), contracts.ErrDuplicate)
		require.NoError(t, theirs.DeleteByKey(t.ctx, "a"))
		mine.lacks("a")
		mine.reopened().holds(note{"b", "theirs"})
	}},
	{text: "a call whose context has ended stores nothing and matches the context's error", check: func(t *trial) {
		notes := notesWith(t, "a")
		cancelled, cancel := context.WithCancel(t.ctx)
		cancel()
		expired, cancel := context.WithTimeout(t.ctx, 0)
		defer cancel()
		for _, ctx := range []context.Context{cancelled, expired} {
			for name, err := range everyCall(ctx, notes) {
				assert.ErrorIs(t, err, ctx.Err(), name)
				assert.NotErrorIs(t, err, contracts.ErrOutcomeUnknown, name)
			}
		}
		notes.holds(note{ID: "a"})
	}},
	{text: "a closed store answers ErrClosed", check: func(t *trial) {
		notes := notesWith(t, "a")
		require.NoError(t, t.store.Close())
		for name, err := range everyCall(t.ctx, notes) {
			assert.ErrorIs(t, err, contracts.ErrClosed, name)
		}
		require.ErrorIs(t, errorOf(t.store.Probe(t.ctx)), contracts.ErrClosed)
		require.ErrorIs(t, openError[ticket, int64](t, "ticket"), contracts.ErrClosed)
		notes.reopened().holds(note{ID: "a"})
	}},
	{text: "writes that meet Close are stored if and only if they say so", check: func(t *trial) {
		const writers, beforeClose = 4, 10
		notes := notesWith(t)
		keys := numberedKeys(1000)
		errs := slices.Repeat([]error{contracts.ErrClosed}, len(keys))
		var next atomic.Int64
		closeErrs := together(writers, func(int) error {
			for i := int(next.Add(1)); i < len(keys); i = int(next.Add(1)) {
				if i == beforeClose {
					return t.store.Close()
				}
				if errs[i] = notes.Add(t.ctx, &note{ID: keys[i]}); errs[i] != nil {
					break
				}
			}
			return nil
		})
		require.NoError(t, errors.Join(closeErrs...))
		stored := notes.reopened().all()
		for i, err := range errs {
			if !errors.Is(err, contracts.ErrOutcomeUnknown) {
				require.Equal(t, err == nil, slices.Contains(stored, note{ID: keys[i]}), "whether %s is stored after: %v", keys[i], err)
			}
		}
	}},
}

// everyCall makes each call that all adapters support, and returns the errors by name.
func everyCall(ctx context.Context, notes collection[note, string]) map[string]error {
	return map[string]error{
		"Get":         errorOf(notes.Get(ctx, "a")),
		"GetMany":     errorOf(notes.GetMany(ctx, "a")),
		"Find":        errorOf(notes.Find(ctx, query.Query{})),
		"Page":        errorOf(notes.Page(ctx, query.Query{Limit: 1})),
		"Stream":      errorOf(streamed(ctx, notes, query.Query{})),
		"Count":       errorOf(notes.Count(ctx, query.All())),
		"Add":         notes.Add(ctx, &note{ID: "b"}),
		"Update":      notes.Update(ctx, &note{"a", "updated"}),
		"Upsert":      notes.Upsert(ctx, &note{"a", "upserted"}),
		"Delete":      notes.Delete(ctx, &note{ID: "a"}),
		"DeleteByKey": notes.DeleteByKey(ctx, "a"),
		"DeleteWhere": errorOf(notes.DeleteWhere(ctx, query.All(), bestEffort)),
		"Save":        errorOf(notes.Batch().Add(&note{ID: "c"}, &note{ID: "d"}).Save(ctx, bestEffort)),
	}
}

// streamed collects what Stream yields.
func streamed[T any, K comparable](ctx context.Context, c collection[T, K], q query.Query) ([]T, error) {
	entities := []T{}
	for entity, err := range c.Stream(ctx, q) {
		if err != nil {
			return nil, err
		}
		entities = append(entities, *entity)
	}
	return entities, nil
}
