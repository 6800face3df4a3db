package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

var nestingRules = []rule{
	{text: "a nested transaction that fails undoes exactly its own work", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		// step adds a note, runs the inner steps whatever they return, and then ends as it is told.
		step := func(key string, end error, inner ...func(context.Context) error) func(context.Context) error {
			return func(ctx context.Context) error {
				require.NoError(t, errors.Join(notes.Add(ctx, &note{ID: key}), notes.Update(ctx, &note{"a", key})))
				for _, fn := range inner {
					if err := t.store.Transact(ctx, fn); err != nil {
						require.ErrorIs(t, err, errRefused)
					}
				}
				return end
			}
		}
		t.transact(step("b", nil,
			step("c", errRefused, step("d", nil), step("e", errRefused)),
			step("f", nil, step("g", errRefused), step("h", nil)),
			step("i", errRefused, step("j", errRefused))))
		notes.holds(note{"a", "h"}, note{ID: "b"}, note{ID: "f"}, note{ID: "h"})
	}},
	{text: "nesting lets a transaction survive a duplicate", with: features{atomicBatch}, check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		t.transact(func(ctx context.Context) error {
			require.NoError(t, members.Add(ctx, &member{"b", "y"}))
			err := t.store.Transact(ctx, func(ctx context.Context) error {
				return errors.Join(members.Add(ctx, &member{"c", "z"}), members.Add(ctx, &member{"d", "x"}))
			})
			require.ErrorIs(t, err, contracts.ErrDuplicate)
			return members.Add(ctx, &member{"e", "z"})
		})
		members.holds(member{"a", "x"}, member{"b", "y"}, member{"e", "z"})
	}},
	{text: "a nested rollback restores the structs to where it began", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		loaded := accounts.get("a")
		t.transact(func(ctx context.Context) error {
			require.NoError(t, accounts.Update(ctx, loaded))
			require.PanicsWithValue(t, "boom", func() {
				_ = t.store.Transact(ctx, func(ctx context.Context) error {
					require.NoError(t, accounts.Update(ctx, loaded))
					panic("boom")
				})
			})
			require.Equal(t, int64(2), loaded.Version)
			return accounts.Update(ctx, loaded)
		})
		accounts.holds(account{"a", 100, 3})
	}},
	{text: "a key that only undone work made absent can be overwritten", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		t.transact(func(ctx context.Context) error {
			require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
				require.NoError(t, accounts.DeleteByKey(ctx, "a"))
				return errorOf(accounts.Get(ctx, "a"))
			}), contracts.ErrNotFound)
			return accounts.Upsert(ctx, &account{ID: "a"})
		})
		accounts.holds(account{"a", 0, 2})
	}},
	{text: "an atomic batch in a transaction undoes exactly its own work", with: features{atomicBatch}, check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		t.transact(func(ctx context.Context) error {
			require.NoError(t, members.Add(ctx, &member{"b", "y"}))
			batch := members.Batch().DeleteByKey("b").Add(&member{"c", "z"}, &member{"d", "x"})
			outcome{skipped: 2, failed: failures{2: contracts.ErrDuplicate}}.check(t)(batch.Save(ctx, allOrNothing))
			batch = members.Batch().Update(&member{"a", "w"}, &member{"d", "v"})
			outcome{skipped: 1, failed: failures{1: contracts.ErrNotFound}}.check(t)(batch.Save(ctx, allOrNothing))
			return members.Add(ctx, &member{"e", "z"})
		})
		members.holds(member{"a", "x"}, member{"b", "y"}, member{"e", "z"})
	}},
	{text: "an outer rollback undoes nested work and its batches can be saved again", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t)
		batch := notes.Batch().Add(&note{ID: "a"}, &note{ID: "b"})
		err := t.store.Transact(t.ctx, func(ctx context.Context) error {
			require.NoError(t, t.store.Transact(ctx, func(ctx context.Context) error { return errorOf(batch.Save(ctx, allOrNothing)) }))
			return errRefused
		})
		require.ErrorIs(t, err, errRefused)
		notes.holds()
		outcome{added: 2}.check(t)(batch.Save(t.ctx, allOrNothing))
	}},
	{text: "AfterCommit runs once the outermost commit is visible and never for undone work", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t)
		var effects []string
		effect := func(name string, end error) func(context.Context) error {
			return func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { effects = append(effects, name+" "+notes.get("a").Text) })
				return end
			}
		}
		require.ErrorIs(t, t.store.Transact(t.ctx, effect("undone", errRefused)), errRefused)
		t.transact(func(ctx context.Context) error {
			require.NoError(t, t.store.Transact(ctx, effect("nested", nil)))
			require.ErrorIs(t, t.store.Transact(ctx, effect("nested and undone", errRefused)), errRefused)
			require.NoError(t, effect("outer", nil)(ctx))
			require.Empty(t, effects)
			return notes.Add(ctx, &note{"a", "committed"})
		})
		require.Equal(t, []string{"nested committed", "outer committed"}, effects)
	}},
}
