package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// askings are ways in which a transaction can learn that there is no note "k".
func askings(notes collection[note, string]) map[string]func(context.Context) error {
	ways := map[string]func(context.Context) error{}
	for name, where := range map[string]query.Filter{
		"the key":            query.Eq("id", "k"),
		"either key":         query.Or(query.Eq("id", "b"), query.Eq("id", "k")),
		"a key or some text": query.Or(query.In("id", "k"), query.Eq("text", "other")),
		"a key with text":    query.And(query.In("id", "a", "k"), query.Eq("text", "theirs")),
		"a range of keys":    query.Gt("id", "a"),
	} {
		ways["Find of "+name] = func(ctx context.Context) error { return errorOf(notes.Find(ctx, query.Query{Where: where})) }
		ways["Count of "+name] = func(ctx context.Context) error { return errorOf(notes.Count(ctx, where)) }
		ways["DeleteWhere of "+name] = func(ctx context.Context) error { return errorOf(notes.DeleteWhere(ctx, where, allOrNothing)) }
		ways["MutateWhere of "+name] = func(ctx context.Context) error {
			return errorOf(notes.MutateWhere(ctx, where, bestEffort, never[*note](notes.t)))
		}
	}
	ways["Find of all"] = func(ctx context.Context) error { return errorOf(notes.Find(ctx, query.Query{})) }
	ways["a full Page"] = func(ctx context.Context) error { return errorOf(notes.Page(ctx, query.Query{Limit: 1})) }
	ways["Count of two keys"] = func(ctx context.Context) error { return errorOf(notes.Count(ctx, query.In("id", "a", "k"))) }
	return ways
}

var absenceRules = []rule{
	{text: "an Upsert of a key that a filter found absent never overwrites", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		for name, ask := range askings(notes) {
			err := t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.NoError(t, ask(ctx))
				notes.add(&note{"k", "theirs"})
				return notes.Upsert(ctx, &note{"k", "mine"})
			})
			require.ErrorIs(t, err, contracts.ErrConflict, name)
			require.NoError(t, notes.DeleteByKey(t.ctx, "k"))
		}
	}},
	{text: "an Upsert after a filter replaces what was there and what the transaction wrote", with: features{locks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		for name, ask := range askings(notes) {
			require.NoError(t, t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				return errors.Join(ask(ctx), notes.Upsert(ctx, &note{"a", name}), notes.Upsert(ctx, &note{ID: "k"}), notes.Upsert(ctx, &note{"k", name}))
			}), name)
			notes.holds(note{"a", name}, note{"k", name})
			require.NoError(t, notes.DeleteByKey(t.ctx, "k"))
		}
	}},
	{text: "a key that an undone delete had made absent can be upserted", with: features{locks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "k")
		for name, ask := range askings(notes) {
			require.NoError(t, t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
					require.NoError(t, errors.Join(notes.DeleteByKey(ctx, "k"), ask(ctx)))
					return errRefused
				}), errRefused)
				return notes.Upsert(ctx, &note{ID: "k"})
			}), name)
		}
	}},
}
