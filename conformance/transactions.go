package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var transactionRules = []rule{
	{text: "a transaction sees its own writes and others see them only once committed", with: features{atomicBatch}, check: func(t *trial) {
		notes, tickets := notesWith(t, "a", "b"), collectionOf[ticket, int64](t, "ticket")
		other := notes.in(t.secondStore())
		want, added := []note{{"a", "updated"}, {"c", "added"}}, &ticket{}
		t.transact(func(ctx context.Context) error {
			require.NoError(t, errors.Join(notes.Update(ctx, &want[0]), notes.DeleteByKey(ctx, "b"), notes.Add(ctx, &want[1]), tickets.Add(ctx, added)))
			require.NoError(t, errorOf(tickets.Get(ctx, added.ID)), "a generated key is usable at once")
			require.ErrorIs(t, errorOf(notes.Get(ctx, "b")), contracts.ErrNotFound)
			found, err := streamed(ctx, notes, query.Query{})
			require.NoError(t, err)
			require.Equal(t, want, found)
			n, err := notes.Count(ctx, query.Ne("text", ""))
			require.NoError(t, err)
			require.Equal(t, 2, n)

			notes.holds(note{ID: "a"}, note{ID: "b"})
			require.ErrorIs(t, errorOf(other.Get(ctx, "c")), contracts.ErrNotFound, "another store does not join")
			return nil
		})
		other.holds(want...)
		notes.reopened().holds(want...)
	}},
	{text: "an error or a panic or a cancel rolls back and restores the structs", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts, tickets := accountsWith(t, "a"), collectionOf[ticket, int64](t, "ticket")
		loaded, fresh, numbered := accounts.get("a"), &account{}, &ticket{}
		write := func(ctx context.Context) error {
			return errors.Join(accounts.Update(ctx, loaded), accounts.Update(ctx, loaded), accounts.Add(ctx, fresh), tickets.Add(ctx, numbered))
		}
		endWith := func(ctx context.Context, end func() error) error {
			defer func() {
				require.Equal(t, []any{untouched("a"), account{}, ticket{}}, []any{*loaded, *fresh, *numbered})
				accounts.holds(untouched("a"))
				tickets.holds()
			}()
			return t.store.Transact(ctx, func(ctx context.Context) error {
				require.NoError(t, write(ctx))
				return end()
			})
		}
		require.ErrorIs(t, endWith(t.ctx, func() error { return errRefused }), errRefused)
		require.PanicsWithValue(t, "boom", func() { _ = endWith(t.ctx, func() error { panic("boom") }) })
		ctx, cancel := context.WithCancel(t.ctx)
		require.ErrorIs(t, endWith(ctx, func() error { cancel(); return nil }), context.Canceled)

		t.transact(write)
		require.Equal(t, account{"a", 100, 3}, *accounts.get("a"))
	}},
	{text: "without a flow every read locks what it returns", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rival := notes.in(t.impatientStore())
		for _, read := range []func(context.Context) error{
			func(ctx context.Context) error { return errorOf(notes.Get(ctx, "a")) },
			func(ctx context.Context) error { return errorOf(notes.GetMany(ctx, "a")) },
			func(ctx context.Context) error { return errorOf(notes.Find(ctx, query.Query{})) },
			func(ctx context.Context) error { return errorOf(notes.Page(ctx, query.Query{Limit: 1})) },
			func(ctx context.Context) error { return errorOf(streamed(ctx, notes, query.Query{})) },
		} {
			t.transact(func(ctx context.Context) error {
				require.NoError(t, read(ctx))
				isLocked(rival, "a")
				return nil
			})
		}
		isFree(rival, "a")
	}},
	{text: "a missing or stale or invalid entity leaves a transaction usable", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		t.transact(func(ctx context.Context) error {
			require.NoError(t, accounts.Add(ctx, &account{ID: "b"}))
			require.ErrorIs(t, errorOf(accounts.Get(ctx, "x")), contracts.ErrNotFound)
			require.ErrorIs(t, accounts.DeleteByKey(ctx, "x"), contracts.ErrNotFound)
			require.ErrorIs(t, accounts.Update(ctx, &account{"a", 0, 9}), contracts.ErrConflict)
			require.ErrorIs(t, accounts.Add(ctx, &account{ID: "\x00"}), contracts.ErrInvalid)
			require.ErrorIs(t, errorOf(accounts.Mutate(ctx, "a", refuse)), errRefused)
			batch := accounts.Batch().Add(&account{ID: "a"}, &account{ID: "c"})
			outcome{added: 1, failed: failures{0: contracts.ErrDuplicate}}.check(t)(batch.Save(ctx, bestEffort))
			return accounts.Add(ctx, &account{ID: "d"})
		})
		accounts.holds(untouched("a"), account{"b", 0, 1}, account{"c", 0, 1}, account{"d", 0, 1})
	}},
	{text: "an ignored duplicate dooms a transaction", with: features{atomicBatch}, check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		for _, duplicate := range []member{{"a", "y"}, {"b", "x"}} {
			err := t.store.Transact(t.ctx, func(ctx context.Context) error {
				require.NoError(t, members.Add(ctx, &member{"before", "1"}))
				require.ErrorIs(t, members.Add(ctx, &duplicate), contracts.ErrDuplicate)
				require.Error(t, members.Add(ctx, &member{"after", "2"}))
				return nil
			})
			require.ErrorIs(t, err, contracts.ErrDuplicate)
			members.holds(member{"a", "x"})
		}
	}},
	{text: "goroutines that share a transaction take turns", with: features{atomicBatch, tokens}, check: func(t *trial) {
		const goroutines = 8
		accounts, keys := accountsWith(t, "a"), numberedKeys(goroutines)
		t.transact(func(ctx context.Context) error {
			return errors.Join(together(goroutines, func(i int) error {
				nested := t.store.Transact(ctx, func(ctx context.Context) error {
					return errors.Join(errorOf(accounts.Mutate(ctx, "a", deposit(1000))), errRefused)
				})
				if !errors.Is(nested, errRefused) {
					return nested
				}
				return errors.Join(
					accounts.Add(ctx, &account{ID: keys[i]}),
					errorOf(streamed(ctx, accounts, query.Query{})),
					errorOf(accounts.Mutate(ctx, "a", deposit(1))))
			})...)
		})
		require.Equal(t, account{"a", 100 + goroutines, 1 + goroutines}, *accounts.get("a"))
		require.Equal(t, 1+goroutines, accounts.count(query.All()))
	}},
	{text: "a transaction's context is ErrInvalid after its end", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		leaked := make(chan context.Context, 1)
		t.transact(func(ctx context.Context) error {
			leaked <- ctx
			return nil
		})
		for name, err := range everyCall(<-leaked, notes) {
			require.ErrorIs(t, err, contracts.ErrInvalid, name)
		}
		notes.holds(note{ID: "a"})
	}},
	{text: "Close rolls back an open transaction", with: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		err := t.store.Transact(t.ctx, func(ctx context.Context) error {
			require.NoError(t, notes.Update(ctx, &note{"a", "uncommitted"}))
			require.NoError(t, together(1, func(int) error { return t.store.Close() })[0])
			require.ErrorIs(t, notes.Add(ctx, &note{ID: "b"}), contracts.ErrClosed)
			return nil
		})
		require.ErrorIs(t, err, contracts.ErrClosed)
		notes = notes.reopened()
		notes.holds(note{ID: "a"})
		require.NoError(t, notes.DeleteByKey(t.ctx, "a"), "no lock is left behind")
	}},
}
