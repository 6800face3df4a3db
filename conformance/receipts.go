package conformance

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var (
	withReceipts = repokit.WithReceipts(repokit.SchemaCreate)
	keyedWork    = features{atomicBatch, tokens, locks}
)

// keyedAccounts is accountsWith in a store that keeps receipts.
func keyedAccounts(t *trial, keys ...string) collection[account, string] {
	t.Helper()
	t.reopen(withReceipts)
	return accountsWith(t, keys...)
}

// keyedCall changes the account "a" under an idempotency key.
type keyedCall func(ctx context.Context, key string, change func(*account) error) error

// keyedCalls returns each kind of call that takes a key. Trials may share their receipts, so each has keys of its own.
func keyedCalls(t *trial, store *repokit.Store, accounts collection[account, string]) map[string]keyedCall {
	transact := func(opts contracts.TxOptions) keyedCall {
		return func(ctx context.Context, key string, change func(*account) error) error {
			opts := opts
			opts.IdempotencyKey = key + t.suffix
			return store.TransactWith(ctx, opts, func(ctx context.Context) error { return errorOf(accounts.Mutate(ctx, "a", change)) })
		}
	}
	return map[string]keyedCall{
		"Save": func(ctx context.Context, key string, change func(*account) error) error {
			return errorOf(accounts.Batch().Mutate("a", change).Save(ctx, t.keyed(key)))
		},
		"Mutate": func(ctx context.Context, key string, change func(*account) error) error {
			return errorOf(accounts.MutateWith(ctx, "a", contracts.MutateOptions{IdempotencyKey: key + t.suffix}, change))
		},
		"MutateWhere": func(ctx context.Context, key string, change func(*account) error) error {
			return errorOf(accounts.MutateWhere(ctx, query.Eq("id", "a"), t.keyed(key), change))
		},
		"Transact":        transact(contracts.TxOptions{}),
		"optimistic flow": transact(contracts.TxOptions{Flow: strategy.Flow{strategy.Write(accounts.name, 1)}}),
	}
}

func (t *trial) keyed(key string) contracts.BatchOptions {
	return contracts.BatchOptions{IdempotencyKey: key + t.suffix}
}

func (t *trial) keyedTransact(ctx context.Context, key string, fn func(context.Context) error) error {
	return t.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: key + t.suffix}, fn)
}

func nothing(context.Context) error { return nil }

var receiptRules = []rule{
	{text: "receipts are refused without atomic batches", without: features{atomicBatch}, check: func(t *trial) {
		t.closeStores()
		adapter, err := t.open(t.ctx)
		require.NoError(t, err)
		require.ErrorIs(t, errorOf(repokit.New(t.ctx, adapter, withReceipts)), contracts.ErrNotSupported)
	}},
	{text: "a key is invalid in a store without receipts", check: func(t *trial) {
		notes := notesWith(t)
		batch := notes.Batch().Add(&note{ID: "a"})
		require.ErrorIs(t, errorOf(batch.Plan(t.keyed("k"))), contracts.ErrInvalid)
		require.ErrorIs(t, errorOf(batch.Save(t.ctx, t.keyed("k"))), contracts.ErrInvalid)
		require.ErrorIs(t, errorOf(t.store.ForgetReceipts(t.ctx, time.Now())), contracts.ErrInvalid)
		if t.report.AtomicBatch {
			require.ErrorIs(t, t.keyedTransact(t.ctx, "k", never[context.Context](t)), contracts.ErrInvalid)
		}
		notes.holds()
	}},
	{text: "work with a key runs until it is stored, and then never again", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		calls := keyedCalls(t, t.store, accounts)
		for key, call := range calls {
			require.ErrorIs(t, call(t.ctx, key, refuse), errRefused, key)
			require.NoError(t, call(t.ctx, key, deposit(1)), key)
		}
		t.reopen(repokit.WithReceipts(repokit.SchemaVerify))
		accounts = accounts.in(t.store)
		for name, call := range keyedCalls(t, t.store, accounts) {
			for key := range calls {
				require.ErrorIs(t, call(t.ctx, key, never[*account](t)), contracts.ErrRepeated, "%s after %s", name, key)
			}
		}
		accounts.holds(account{"a", 105, 6})
	}},
	{text: "a key is any bytes up to 1,024, and only the same bytes repeat it", with: features{atomicBatch}, check: func(t *trial) {
		t.reopen(withReceipts)
		longest := make([]byte, 1024)
		_, _ = rand.Read(longest) // it never fails
		keys := []string{string(longest)}
		for _, end := range []string{"k", "K", "k ", "k\x00", "k\x00a", "\xff", "\xfe", "é", "e\u0301", "☃"} {
			keys = append(keys, t.suffix+end)
		}
		for _, want := range []error{nil, contracts.ErrRepeated} {
			for _, key := range keys {
				require.ErrorIs(t, t.store.TransactWith(t.ctx, contracts.TxOptions{IdempotencyKey: key}, nothing), want, "%q", key)
			}
		}
		tooLong := strings.Repeat("k", 1025)
		require.ErrorIs(t, t.store.TransactWith(t.ctx, contracts.TxOptions{IdempotencyKey: tooLong}, nothing), contracts.ErrInvalid)
		require.ErrorIs(t, errorOf(t.store.Save(t.ctx, contracts.BatchOptions{IdempotencyKey: tooLong})), contracts.ErrInvalid)
	}},
	{text: "a repeated batch skips every item and touches no struct", with: keyedWork, check: func(t *trial) {
		accounts, tickets := keyedAccounts(t, "a"), collectionOf[ticket, int64](t, "ticket")
		require.NoError(t, t.keyedTransact(t.ctx, "k", nothing))
		loaded, numbered := accounts.get("a"), &ticket{}
		batches := []contracts.Batch{accounts.Batch().Update(loaded), tickets.Batch().Add(numbered)}
		result, err := t.store.Save(t.ctx, t.keyed("k"), batches...)
		require.ErrorIs(t, err, contracts.ErrRepeated)
		require.Equal(t, contracts.BatchResult{Skipped: 2, Atomic: true, Decision: result.Decision, Attempts: 1}, result)
		require.Equal(t, []any{untouched("a"), ticket{}}, []any{*loaded, *numbered})

		outcome{added: 1, updated: 1}.check(t)(t.store.Save(t.ctx, t.keyed("new"), batches...))
		require.ErrorIs(t, errorOf(t.store.Save(t.ctx, t.keyed("new"), batches...)), contracts.ErrRepeated)
		require.ErrorIs(t, errorOf(t.store.Save(t.ctx, t.keyed("other"), batches...)), contracts.ErrInvalid)
		require.ErrorIs(t, errorOf(t.store.Save(t.ctx, allOrNothing, batches...)), contracts.ErrInvalid)
		accounts.holds(*loaded)
		tickets.holds(*numbered)
	}},
	{text: "a batch with a key is atomic, and its own duplicate is no repeat", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		batch := accounts.Batch().Add(&account{ID: "b"}, &account{ID: "a"})
		for range 2 {
			result, err := batch.Save(t.ctx, t.keyed("k"))
			require.True(t, outcome{skipped: 1, failed: failures{1: contracts.ErrDuplicate}}.check(t)(result, err).Atomic)
			require.NotErrorIs(t, err, contracts.ErrRepeated)
		}
		accounts.holds(untouched("a"))
	}},
	{text: "work that writes nothing uses up its key too", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		outcome{}.check(t)(accounts.Batch().Save(t.ctx, t.keyed("empty")))
		outcome{}.check(t)(accounts.DeleteWhere(t.ctx, query.Eq("id", "b"), t.keyed("no match")))
		for _, key := range []string{"empty", "no match"} {
			require.ErrorIs(t, errorOf(accounts.DeleteWhere(t.ctx, query.All(), t.keyed(key))), contracts.ErrRepeated, key)
		}
		outcome{deleted: 1}.check(t)(accounts.DeleteWhere(t.ctx, query.All(), t.keyed("all")))
	}},
	{text: "read-only work cannot have a key", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		readOnly := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(accounts.name)}}
		require.NoError(t, t.store.TransactWith(t.ctx, readOnly, func(ctx context.Context) error {
			assert.ErrorIs(t, errorOf(accounts.Batch().Save(ctx, t.keyed("k"))), contracts.ErrInvalid)
			assert.ErrorIs(t, t.keyedTransact(ctx, "k", never[context.Context](t)), contracts.ErrInvalid)
			return nil
		}))
		readOnly.IdempotencyKey = t.suffix
		require.ErrorIs(t, t.store.TransactWith(t.ctx, readOnly, never[context.Context](t)), contracts.ErrInvalid)
	}},
	{text: "a second call waits for the first, up to the lock timeout", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		impatient := t.secondStore(withReceipts, repokit.WithLockTimeout(briefly))
		rivals := keyedCalls(t, impatient, accounts.in(impatient))
		for key, call := range keyedCalls(t, t.store, accounts) {
			require.NoError(t, call(t.ctx, key, func(*account) error {
				assert.ErrorIs(t, rivals[key](t.ctx, key, never[*account](t)), contracts.ErrLockTimeout, key)
				return nil
			}))
		}
	}},
	{text: "of calls that race with one key, the first that does not fail is the last to run", with: keyedWork, check: func(t *trial) {
		keyedAccounts(t)
		stores := []*repokit.Store{t.store, t.secondStore(withReceipts)}
		for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable} {
			var runs atomic.Int64
			errs := together(6, func(i int) error {
				opts := contracts.TxOptions{IdempotencyKey: level.String() + t.suffix, Isolation: level, Attempts: 1}
				err := stores[i%2].TransactWith(t.ctx, opts, func(context.Context) error {
					if runs.Add(1) == 1 {
						return errRefused
					}
					return nil
				})
				if errors.Is(err, errRefused) {
					return contracts.ErrRepeated
				}
				return err
			})
			oneWinner(t, errs, contracts.ErrRepeated)
			require.EqualValues(t, 2, runs.Load(), level)
		}
	}},
	{text: "an attempt that loses a race leaves its key to the next", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		runs := 0
		require.NoError(t, t.keyedTransact(t.ctx, "k", func(ctx context.Context) error {
			runs++
			return accounts.Update(ctx, &account{ID: "a", Version: int64(3 - runs)})
		}))
		require.Equal(t, 2, runs)
		require.ErrorIs(t, t.keyedTransact(t.ctx, "k", never[context.Context](t)), contracts.ErrRepeated)
	}},
	{text: "inside a transaction a receipt goes with its work, and a repeat leaves the transaction usable", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		for key, call := range keyedCalls(t, t.store, accounts) {
			require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
				return errors.Join(call(ctx, key, deposit(1000)), errRefused)
			}), errRefused)
			t.transact(func(ctx context.Context) error {
				assert.ErrorIs(t, call(ctx, key, refuse), errRefused, key)
				assert.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
					return errors.Join(call(ctx, key, deposit(1000)), errRefused)
				}), errRefused)
				assert.NoError(t, call(ctx, key, deposit(1)), key)
				assert.ErrorIs(t, call(ctx, key, never[*account](t)), contracts.ErrRepeated, key)
				return nil
			})
			t.transact(func(ctx context.Context) error {
				assert.ErrorIs(t, call(ctx, key, never[*account](t)), contracts.ErrRepeated, key)
				return errorOf(accounts.Mutate(ctx, "a", deposit(10)))
			})
		}
		accounts.holds(account{"a", 155, 11})
	}},
	{text: "a batch whose transaction is undone can be saved under any key", with: keyedWork, check: func(t *trial) {
		batch := keyedAccounts(t).Batch().Add(&account{ID: "a"})
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
			return errors.Join(errorOf(batch.Save(ctx, t.keyed("k"))), errRefused)
		}), errRefused)
		outcome{added: 1}.check(t)(batch.Save(t.ctx, t.keyed("other")))
	}},
	{text: "an inner repeat is passed on only where it cannot be taken for work that is not stored", with: keyedWork, check: func(t *trial) {
		accounts := keyedAccounts(t, "a")
		pay := func(key string) func(context.Context) error {
			return func(ctx context.Context) error {
				if err := errorOf(accounts.Batch().Save(ctx, t.keyed(key))); err != nil {
					return fmt.Errorf("%w: %w", errRefused, err)
				}
				return nil
			}
		}
		isNoRepeat := func(err error, name string) {
			assert.ErrorIs(t, err, contracts.ErrDuplicate, name)
			assert.ErrorIs(t, err, errRefused, name)
			assert.NotErrorIs(t, err, contracts.ErrRepeated, name)
		}
		twice := func(ctx context.Context) error { return errors.Join(pay("twice")(ctx), pay("twice")(ctx)) }
		require.NoError(t, pay("old")(t.ctx))

		require.ErrorIs(t, t.store.Transact(t.ctx, pay("old")), contracts.ErrRepeated)
		isNoRepeat(t.keyedTransact(t.ctx, "new", pay("old")), "another key")
		isNoRepeat(t.store.Transact(t.ctx, twice), "the first call is undone")
		t.transact(func(ctx context.Context) error {
			isNoRepeat(t.store.Transact(ctx, twice), "the first call is undone, nested")
			for name, call := range keyedCalls(t, t.store, accounts) {
				isNoRepeat(call(ctx, "new", func(*account) error { return pay("old")(ctx) }), name)
				assert.ErrorIs(t, call(ctx, "same", func(*account) error { return pay("same")(ctx) }), contracts.ErrInvalid, name)
			}
			return nil
		})
		require.ErrorIs(t, t.keyedTransact(t.ctx, "same", pay("same")), contracts.ErrInvalid)
		for _, key := range []string{"new", "twice", "same"} {
			require.NoError(t, pay(key)(t.ctx), key)
		}
	}},
	{text: "ForgetReceipts deletes and counts the receipts from before a time", with: features{atomicBatch}, check: func(t *trial) {
		type receipt struct {
			ID, Mark  string
			CreatedAt time.Time
		}
		t.reopen(withReceipts)
		receipts := collection[receipt, string]{t: t, name: "repokit_receipt"}.in(t.store)
		longAgo, batch := time.Date(2001, time.January, 1, 0, 0, 0, 0, time.UTC), receipts.Batch()
		for i, id := range numberedKeys(2100) {
			batch = batch.Add(&receipt{id + t.suffix, "mark", longAgo.Add(time.Duration(i%3) * time.Hour)})
		}
		receipts.save(batch, allOrNothing)
		require.NoError(t, t.keyedTransact(t.ctx, "recent", nothing))

		for _, step := range []struct{ hours, count int }{{0, 0}, {2, 1400}, {2, 0}, {3, 700}} {
			count, err := t.store.ForgetReceipts(t.ctx, longAgo.Add(time.Duration(step.hours)*time.Hour))
			require.NoError(t, err)
			require.Equal(t, step.count, count, "before hour %d", step.hours)
		}
		require.ErrorIs(t, t.keyedTransact(t.ctx, "recent", nothing), contracts.ErrRepeated)
		t.transact(func(ctx context.Context) error {
			assert.ErrorIs(t, errorOf(t.store.ForgetReceipts(ctx, longAgo)), contracts.ErrInvalid)
			return nil
		})
	}},
}
