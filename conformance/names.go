package conformance

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// nameRules returns the rules of Store.Lock. It needs QuestionLocks, or else a lock on the whole database.
func nameRules() (rules []rule) {
	for _, r := range rulesOfAnyNamedLock {
		rules = append(rules,
			rule{text: r.text, with: append(features{questionLocks}, r.with...), check: r.check},
			rule{text: r.text, with: append(features{atomicBatch, locks}, r.with...), without: features{questionLocks, rowLocks}, check: r.check})
	}
	return append(rules, otherNameRules...)
}

var rulesOfAnyNamedLock = []rule{
	{text: "a wait for a name ends in ErrLockTimeout and is not retried", check: func(t *trial) {
		first, second := rivals(t)
		first.holding(locksName("a"), func() {
			second.waits(locksName("a"), "in another store")
			first.waits(locksName("a"), "in the same store")
		})
		require.Equal(t, int64(1), second.store.Stats().LockTimeouts)
		require.Zero(t, second.store.Stats().Retries)
	}},
	{text: "a wait for a name ends with its context", check: func(t *trial) {
		first, second := rivals(t)
		for _, isolation := range isolationLevels {
			first.holding(locksName("a"), func() {
				ctx, cancel := context.WithTimeout(t.ctx, briefly)
				defer cancel()
				require.ErrorIs(t, second.store.TransactWith(ctx, contracts.TxOptions{Isolation: isolation}, func(ctx context.Context) error {
					return locksName("a")(ctx, second.desk)
				}), context.DeadlineExceeded, isolation)
			})
			first.passes(locksName("a"), "after a wait at %v", isolation)
		}
	}},
	{text: "a name is free once its transaction has ended however often it was locked", check: func(t *trial) {
		first, second := rivals(t)
		thrice := inOrder(locksName("a"), locksName("a"), nested(locksName("a")))
		for _, isolation := range isolationLevels {
			opts := contracts.TxOptions{Isolation: isolation}
			first.under(opts).holding(thrice, func() { second.under(opts).waits(locksName("a"), isolation) })
			second.passes(locksName("a"), "after a commit at %v", isolation)
			require.ErrorIs(t, first.under(opts).run(thrice, fails), errRefused)
			second.passes(locksName("a"), "after a rollback at %v", isolation)
		}
	}},
	{text: "any string can be locked", check: func(t *trial) {
		first, second := rivals(t)
		for i, name := range oddNames {
			first.holding(locksName(name), func() { second.waits(locksName(name), "name %d", i) })
		}
		t.transact(func(ctx context.Context) error { return t.store.Lock(ctx, "") })
	}},
	{text: "Lock is ErrInvalid outside a transaction and in a read-only one", check: func(t *trial) {
		require.ErrorIs(t, t.store.Lock(t.ctx, "a"), contracts.ErrInvalid)
		other := t.secondStore()
		var ended context.Context
		t.transact(func(ctx context.Context) error {
			ended = ctx
			require.ErrorIs(t, other.Lock(ctx, "a"), contracts.ErrInvalid, "in another store's transaction")
			return nil
		})
		require.ErrorIs(t, t.store.Lock(ended, "a"), contracts.ErrInvalid, "after the end")
		readOnly := contracts.TxOptions{Flow: strategy.Flow{strategy.Read("note")}}
		require.ErrorIs(t, t.store.TransactWith(t.ctx, readOnly, func(ctx context.Context) error { return t.store.Lock(ctx, "a") }), contracts.ErrInvalid)
	}},
	{text: "an optimistic flow holds the name that it locks", check: func(t *trial) {
		first, second := rivals(t)
		opts := contracts.TxOptions{Strategy: strategy.Optimistic}
		first.under(opts).holding(locksName("a"), func() { second.under(opts).waits(locksName("a")) })
	}},
	{text: "a caller that waited for a name sees what its holder wrote", check: func(t *trial) {
		eachLateReader(t, func(holder, reader party, write, before, read step) error {
			return holder.outwaitedBy(reader, write, before, read)
		})
	}},
}

var otherNameRules = []rule{
	{text: "different names run side by side", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "a"})
		for i, held := range oddNames {
			first.holding(locksName(held), func() {
				for j, name := range oddNames {
					if j != i {
						second.passes(locksName(name), "name %d beside name %d", j, i)
					}
				}
			})
		}
		named := func(ctx context.Context, d desk) error { return d.store.Lock(ctx, d.name) }
		first.holding(named, func() { second.passes(inOrder(finds(query.All()), misses("b")), "a collection of that name") })
	}},
	{text: "a nested rollback frees its own names and locking again takes them again", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkNestedLocks(t, func(n int) step { return locksName(strconv.Itoa(n)) })
	}},
	{text: "a caller sees what was written under a name since its transaction began", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		eachLateReader(t, func(holder, reader party, write, before, read step) error {
			return reader.run(before, calls(sync.OnceFunc(func() { holder.passes(write) })), read)
		})
	}},
	{text: "transactions that lock names in a cycle all succeed", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkCycle(t, locksName("a"), locksName("b"))
		checkCycle(t, locksName("a"), gets("a"))
		checkCycle(t, locksName("a"), counts(room(1)), gets("a"))
	}},
	{text: "a caller that only waits for a name runs its function once", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkMereWaits(t, locksName("a"), locksName("b"))
		checkMereWaits(t, locksName("a"), gets("a"))
	}},
	{text: "without locks Lock is ErrNotSupported", without: features{locks, questionLocks}, check: func(t *trial) {
		lock := func(ctx context.Context) error { return t.store.Lock(ctx, "a") }
		notSupported(t, lock(t.ctx))
		notSupported(t, t.store.Transact(t.ctx, lock))
	}},
	{text: "with row locks but without QuestionLocks Lock is ErrNotSupported", with: features{rowLocks}, without: features{questionLocks}, check: func(t *trial) {
		first, _ := rivals(t)
		require.NoError(t, first.run(expecting(contracts.ErrNotSupported, locksName("a")), adds(booking{ID: "a"})))
		first.holds(booking{ID: "a"})
	}},
}

var isolationLevels = []sql.IsolationLevel{sql.LevelDefault, sql.LevelRepeatableRead, sql.LevelSerializable}

// oddNames are names that a careless adapter refuses, or takes for one another.
var oddNames = []string{
	"", "a", "A", "a ", "a\x00", "a\x00b", "\xff", "\xfe", `'"; --\`, "é", strings.Repeat("x", 1<<16) + "1", strings.Repeat("x", 1<<16) + "2",
}

// locksName locks a name of the trial's own, since trials may share a database.
func locksName(name string) step {
	return func(ctx context.Context, d desk) error { return d.store.Lock(ctx, d.t.suffix+name) }
}

// eachLateReader has stage run a holder, which adds a booking under a name, and a reader, which locks that name after
// it and must count the booking. The reader has each isolation level and strategy, and may read before it locks.
func eachLateReader(t *trial, stage func(holder, reader party, write, before, read step) error) {
	first, second := rivals(t)
	stored := 0
	for _, isolation := range isolationLevels {
		for _, locking := range []strategy.Strategy{strategy.Auto, strategy.Optimistic} {
			for when, before := range (steps{"first": inOrder(), "after a read": counts(night(1))}).each {
				stored++
				write := inOrder(locksName("a"), adds(booking{ID: strconv.Itoa(stored), Room: 1}))
				read := inOrder(locksName("a"), func(ctx context.Context, d desk) error {
					n, err := d.Count(ctx, room(1))
					if err == nil && n != stored {
						return fmt.Errorf("counted %d bookings of %d", n, stored)
					}
					return err
				})
				reader := second.under(contracts.TxOptions{Isolation: isolation, Strategy: locking})
				require.NoError(t, stage(first, reader, write, before, read), "Lock %s, at %v, strategy %v", when, isolation, locking)
			}
		}
	}
}
