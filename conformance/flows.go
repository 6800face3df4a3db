package conformance

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var flowRules = []rule{
	{text: "a read-only flow sees one snapshot and blocks no writer", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		writer := notes.in(t.secondStore())
		opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(notes.name)}}
		require.NoError(t, t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
			require.NoError(t, errorOf(notes.Get(ctx, "a")))
			writer.save(writer.Batch().Update(&note{"a", "later"}).DeleteByKey("b").Add(&note{ID: "c"}), bestEffort)
			require.NoError(t, errorOf(notes.Get(ctx, "b")), "deleted after the snapshot")
			found, err := notes.Find(ctx, query.Query{})
			require.Equal(t, []note{{ID: "a"}, {ID: "b"}}, valuesOf(found))
			return err
		}))
		notes.holds(note{"a", "later"}, note{ID: "c"})
	}},
	{text: "a read-only flow in an optimistic one sees one snapshot and blocks no writer", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		writer := accounts.in(t.secondStore())
		outer := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}}
		inner := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(accounts.name)}}
		require.NoError(t, t.store.TransactWith(t.ctx, outer, func(ctx context.Context) error {
			require.NoError(t, t.store.TransactWith(ctx, inner, func(ctx context.Context) error {
				require.NoError(t, errorOf(accounts.Get(ctx, "a")))
				writer.save(writer.Batch().Mutate("a", deposit(-10)).Mutate("b", deposit(10)), allOrNothing)
				return t.store.Transact(ctx, func(ctx context.Context) error {
					found, err := accounts.Find(ctx, query.Query{})
					require.Equal(t, []account{untouched("a"), untouched("b")}, valuesOf(found))
					return err
				})
			}))
			return errorOf(accounts.Mutate(ctx, "b", deposit(1)))
		}))
		accounts.holds(account{"a", 90, 2}, account{"b", 111, 3})
	}},
	{text: "a key that a nested read-only flow found absent is only inserted", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t)
		rival := accounts.in(t.secondStore())
		outer := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}, Attempts: 1}
		inner := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(accounts.name)}}
		require.ErrorIs(t, t.store.TransactWith(t.ctx, outer, func(ctx context.Context) error {
			err := t.store.TransactWith(ctx, inner, func(ctx context.Context) error { return errorOf(accounts.Get(ctx, "a")) })
			require.ErrorIs(t, err, contracts.ErrNotFound)
			rival.add(&account{ID: "a", Balance: 100})
			return accounts.Upsert(ctx, &account{ID: "a"})
		}), contracts.ErrConflict)
		accounts.holds(untouched("a"))
	}},
	{text: "a read-only flow that follows a write sees it and locks what it reads", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		accounts, notes := accountsWith(t), notesWith(t, "n")
		rival := notes.in(t.impatientStore())
		outer := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}}
		inner := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(accounts.name), strategy.Read(notes.name)}}
		require.NoError(t, t.store.TransactWith(t.ctx, outer, func(ctx context.Context) error {
			require.NoError(t, accounts.Add(ctx, &account{ID: "a"}))
			return t.store.TransactWith(ctx, inner, func(ctx context.Context) error {
				require.NoError(t, errors.Join(errorOf(accounts.Get(ctx, "a")), errorOf(notes.Get(ctx, "n"))))
				isLocked(rival, "n")
				return nil
			})
		}))
	}},
	{text: "a pessimistic flow in an optimistic one takes the database's lock at once", with: features{atomicBatch, locks, tokens}, without: features{rowLocks}, check: func(t *trial) {
		accounts, notes := accountsWith(t), notesWith(t, "n")
		rival := notes.in(t.impatientStore())
		outer := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}}
		require.NoError(t, t.store.TransactWith(t.ctx, outer, func(ctx context.Context) error {
			return t.store.Transact(ctx, func(context.Context) error {
				isLocked(rival, "n")
				return nil
			})
		}))
	}},
	{text: "a write that the flow does not declare is ErrInvalid", with: features{atomicBatch}, check: func(t *trial) {
		notes, members := notesWith(t), membersWith(t)
		for _, step := range []strategy.Step{strategy.Read(members.name), strategy.Write(members.name, 1)} {
			opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(notes.name), step}}
			err := t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error { return notes.Add(ctx, &note{ID: "a"}) })
			require.ErrorIs(t, err, contracts.ErrInvalid)
		}
		notes.holds()
	}},
	{text: "a pessimistic flow locks what it reads of the collections that it writes, and a payment of all", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		accounts, notes := accountsWith(t, "a"), notesWith(t, "n")
		impatient := t.impatientStore()
		rivalAccounts, rivalNotes := accounts.in(impatient), notes.in(impatient)
		read, write := strategy.Read(notes.name), strategy.Write(accounts.name, 1)
		for _, opts := range []contracts.TxOptions{
			{Flow: strategy.Flow{read, write, strategy.Payment()}},
			{Flow: strategy.Flow{read, write}, Strategy: strategy.Pessimistic},
		} {
			require.NoError(t, t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
				require.NoError(t, errorOf(notes.Get(ctx, "n")))
				require.NoError(t, errorOf(accounts.Get(ctx, "a")))
				isLocked(rivalAccounts, "a")
				if slices.Contains(opts.Flow, strategy.Payment()) {
					isLocked(rivalNotes, "n")
				} else if t.report.Require(rowLocks) == nil {
					isFree(rivalNotes, "n")
				}
				return nil
			}))
		}
	}},
	{text: "an optimistic flow locks no row and runs again on a conflict", with: features{atomicBatch, rowLocks, tokens}, check: func(t *trial) {
		for _, isolation := range isolationLevels {
			accounts := accountsWith(t, "a")
			change, seen := interrupted(accounts.in(t.secondStore()), 1)
			opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}, Isolation: isolation}
			require.NoError(t, t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
				loaded, err := accounts.Get(ctx, "a")
				require.NoError(t, err)
				require.NoError(t, change(loaded))
				return accounts.Update(ctx, loaded)
			}), isolation)
			require.Len(t, *seen, 2, isolation)
			accounts.holds(account{"a", 111, 3})
			accounts.clear()
		}
	}},
	{text: "a type with no token is locked whichever rule decided the flow", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rival := notes.in(t.impatientStore())
		opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(notes.name, 1)}}
		require.NoError(t, t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
			require.NoError(t, errorOf(notes.Get(ctx, "a")))
			isLocked(rival, "a")
			return nil
		}))
	}},
	{text: "a repeatable read does not see what others commit meanwhile", with: features{atomicBatch, rowLocks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		for i, isolation := range []sql.IsolationLevel{sql.LevelRepeatableRead, sql.LevelSerializable} {
			require.NoError(t, t.store.TransactWith(t.ctx, contracts.TxOptions{Isolation: isolation}, func(ctx context.Context) error {
				require.NoError(t, errorOf(notes.Count(ctx, query.All())))
				notes.add(&note{})
				n, err := notes.Count(ctx, query.All())
				require.Equal(t, 1+i, n, isolation)
				return err
			}))
		}
	}},
}
