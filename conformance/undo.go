package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var undoRules = []rule{
	{text: "a copy that holds undone work is never stored over an entity", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		checkUndoneCopies(t, accounts, deposit(-10), contracts.ErrConflict)
		accounts.holds(untouched("a"))
	}},
	{text: "a copy without a token that holds undone work is ErrInvalid", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		checkUndoneCopies(t, notes, appendText("undone"), contracts.ErrInvalid)
		notes.holds(note{ID: "a"})
	}},
	{text: "a copy of an undone insert cannot replace the entity that takes its key", with: features{atomicBatch, tokens}, check: func(t *trial) {
		type order struct {
			ID      int64
			Title   string
			Version int64 `concurrency:"token"`
		}
		orders := collectionOf[order, int64](t, "order")
		var generated, chosen *order
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
			added := &order{Title: "undone"}
			require.NoError(t, errors.Join(orders.Add(ctx, added), orders.Add(ctx, &order{ID: 7, Title: "undone"})))
			found, err := orders.GetMany(ctx, added.ID, 7)
			require.NoError(t, err)
			generated, chosen = found[0], found[1]
			return errRefused
		}), errRefused)
		require.Zero(t, generated.ID)
		first, second := &order{Title: "kept"}, &order{ID: 7, Title: "kept"}
		orders.add(first, second)
		require.ErrorIs(t, orders.Upsert(t.ctx, generated), contracts.ErrConflict)
		require.ErrorIs(t, orders.Upsert(t.ctx, chosen), contracts.ErrConflict)
		require.ElementsMatch(t, []order{*first, *second}, orders.all())
	}},
	{text: "a copy of an undone insert can be added and then updated", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes := notesWith(t)
		var read *note
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) (err error) {
			require.NoError(t, notes.Add(ctx, &note{ID: "a"}))
			read, err = notes.Get(ctx, "a")
			return errors.Join(err, errRefused)
		}), errRefused)
		require.ErrorIs(t, notes.Upsert(t.ctx, read), contracts.ErrInvalid)
		require.NoError(t, errors.Join(notes.Add(t.ctx, read), notes.Update(t.ctx, read)))
	}},
	{text: "a copy that undone work only read stays usable", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		var before, other *account
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) (err error) {
			require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
				return errors.Join(errorOf(accounts.Mutate(ctx, "b", deposit(1))), errorOf(accounts.Get(ctx, "b")), errRefused)
			}), errRefused)
			before, err = accounts.Get(ctx, "a")
			require.NoError(t, errors.Join(err, errorOf(accounts.Mutate(ctx, "a", deposit(1)))))
			other, err = accounts.Get(ctx, "b")
			return errors.Join(err, errRefused)
		}), errRefused)
		accounts.save(accounts.Batch().Update(before, other), allOrNothing)
	}},
	{text: "what a failed atomic batch gave to its changes is never stored", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		var debited, refused *account
		batch := accounts.Batch().
			Mutate("a", func(a *account) error { debited = a; return deposit(-10)(a) }).
			Mutate("a", func(a *account) error { refused = a; return errRefused })
		require.ErrorIs(t, errorOf(batch.Save(t.ctx, allOrNothing)), errRefused)
		require.ErrorIs(t, accounts.Update(t.ctx, debited), contracts.ErrConflict)
		require.NoError(t, errorOf(accounts.Mutate(t.ctx, "a", deposit(1))))
		require.ErrorIs(t, accounts.Update(t.ctx, refused), contracts.ErrConflict)
	}},
	{text: "a retry cannot write what an earlier attempt read under a lock and without a token", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		notes, accounts := notesWith(t, "a"), accountsWith(t, "a")
		var cached *note
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) (err error) {
			if cached != nil {
				return notes.Update(ctx, cached)
			}
			cached, err = notes.Get(ctx, "a")
			return errors.Join(err, accounts.Update(ctx, &account{ID: "a"}))
		}), contracts.ErrInvalid)
	}},
	{text: "a hook from a transaction nested in a change shares the fate of its work", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts, notes := accountsWith(t, "a"), notesWith(t)
		var effects []string
		t.transact(func(ctx context.Context) error {
			nesting := func(name string, writes bool, end error) func(*account) error {
				return func(*account) error {
					require.NoError(t, t.store.Transact(ctx, func(ctx context.Context) error {
						repokit.AfterCommit(ctx, func() { effects = append(effects, name) })
						if writes {
							return notes.Add(ctx, &note{ID: name})
						}
						return nil
					}))
					return end
				}
			}
			batch := accounts.Batch().Mutate("a", nesting("batch undone", true, nil)).DeleteByKey("missing")
			require.ErrorIs(t, errorOf(batch.Save(ctx, allOrNothing)), contracts.ErrNotFound)
			batch = accounts.Batch().
				Mutate("a", nesting("item failed", false, errRefused)).
				Mutate("a", nesting("own write stays", true, errRefused)).
				Mutate("a", nesting("item stored", false, nil))
			require.ErrorIs(t, errorOf(batch.Save(ctx, bestEffort)), errRefused)
			return nil
		})
		require.Equal(t, []string{"own write stays", "item stored"}, effects)
		notes.holds(note{ID: "own write stays"})
	}},
	{text: "a hook from raw SQL in a change that fails does not run", with: features{atomicBatch, tokens, rawSQL}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		t.transact(func(ctx context.Context) error {
			require.ErrorIs(t, errorOf(accounts.Mutate(ctx, "a", func(*account) error {
				return errors.Join(errRefused, t.store.SQL(ctx, func(contracts.DBTX) error {
					repokit.AfterCommit(ctx, func() { t.Errorf("the hook ran") })
					return nil
				}))
			})), errRefused)
			return nil
		})
	}},
}

// checkUndoneCopies changes the entity "a", reads it in every way and rolls back, at each level.
// Every write of a copy must then fail with want.
func checkUndoneCopies[T any](t *trial, c collection[T, string], change func(*T) error, want error) {
	t.Helper()
	check := func(ctx context.Context) error {
		var copies []*T
		keep := func(entity *T, err error) {
			require.NoError(t, err)
			copies = append(copies, entity)
		}
		require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
			keep(c.Mutate(ctx, "a", change))
			keep(c.Get(ctx, "a"))
			found, err := c.Find(ctx, query.Query{})
			keep(found[0], err)
			page, err := c.Page(ctx, query.Query{Limit: 1})
			keep(page.Items[0], err)
			for entity, err := range c.Stream(ctx, query.Query{}) {
				keep(entity, err)
			}
			require.NoError(t, errorOf(c.MutateWhere(ctx, query.All(), bestEffort, func(entity *T) error { keep(entity, nil); return nil })))
			require.ErrorIs(t, errorOf(c.Mutate(ctx, "a", func(entity *T) error { keep(entity, nil); return errRefused })), errRefused)
			return errRefused
		}), errRefused)
		for i, entity := range copies {
			require.ErrorIs(t, c.Update(ctx, entity), want, "copy %d", i)
			require.ErrorIs(t, c.Upsert(ctx, entity), want, "copy %d", i)
			require.ErrorIs(t, c.Delete(ctx, entity), want, "copy %d", i)
		}
		return nil
	}
	require.NoError(t, check(t.ctx))
	t.transact(check)
}
