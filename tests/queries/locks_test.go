package queries_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var once = contracts.TxOptions{Attempts: 1}

type people = repokit.Repository[row[string], string]

// rivals opens one database twice. The second store hardly waits for a lock.
func rivals(t *testing.T, url string) (first, second *repokit.Store) {
	return open(t, url), open(t, url, repokit.WithLockTimeout(50*time.Millisecond))
}

func TestQuestionsThatAColumnTakesForEqualTakeTurns(t *testing.T) {
	t.Run("postgres", func(t *testing.T) {
		equalQuestionsTakeTurns(t, collatedPostgres(t), map[string]string{"folded": "ext.citext", "collated": "varchar(20) COLLATE nocase"})
	})
	t.Run("mysql", func(t *testing.T) {
		equalQuestionsTakeTurns(t, storetest.MySQL(t), map[string]string{"usual": "varchar(20)", "collated": "text COLLATE nocase", "latin": "text CHARACTER SET latin1"})
	})
}

func equalQuestionsTakeTurns(t *testing.T, url string, columnTypes map[string]string) {
	first, second := rivals(t, url)
	for table, columnType := range columnTypes {
		fill(t, first, table, columnType, "'zoe'")
		holder := collection[row[string], string](t, first, table, native)
		rival, exact := collection[row[string], string](t, second, table, native), collection[row[string], string](t, second, table)
		ask := func(r *people, where query.Filter) error {
			return second.TransactWith(t.Context(), once, func(ctx context.Context) error { return errorOf(r.Count(ctx, where)) })
		}
		for _, level := range []sql.IsolationLevel{sql.LevelDefault, sql.LevelRepeatableRead} {
			require.NoError(t, first.TransactWith(t.Context(), contracts.TxOptions{Isolation: level}, func(ctx context.Context) error {
				require.NoError(t, errorOf(holder.Find(ctx, query.Query{Where: query.Eq("value", "Ann")})))
				require.ErrorIs(t, ask(rival, query.Eq("value", "aNN")), contracts.ErrLockTimeout, table)
				require.ErrorIs(t, ask(rival, query.In("value", "bob", "ANN")), contracts.ErrLockTimeout, table)
				require.ErrorIs(t, ask(rival, query.And(query.Eq("value", "ann"), query.Eq("value", "ANN"))), contracts.ErrLockTimeout, table)
				require.ErrorIs(t, ask(exact, query.Eq("value", "Ann")), contracts.ErrLockTimeout, table)
				require.NoError(t, ask(rival, query.Eq("value", "bob")), table)
				return nil
			}))
		}
	}
}

func TestAPaymentLocksTheRowThatItsFilterNamesInAnotherCase(t *testing.T) {
	first, second := rivals(t, collatedPostgres(t))
	fill(t, first, "person", "text", "'active'")
	payer, writer := collection[row[string], string](t, first, "person", native), collection[row[string], string](t, second, "person")
	opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Read("person"), strategy.Write("wallet", 1), strategy.Payment()}}
	require.NoError(t, first.TransactWith(t.Context(), opts, func(ctx context.Context) error {
		frozen, err := payer.Count(ctx, query.And(query.Eq("id", "b1"), query.Eq("value", "frozen")))
		require.Zero(t, frozen)
		require.ErrorIs(t, writer.Update(t.Context(), &row[string]{"B1", new("frozen")}), contracts.ErrLockTimeout)
		return err
	}))
}

func TestBothKindsOfRepositoryLockRowsInOneOrder(t *testing.T) {
	url := collatedPostgres(t)
	store, impatient := open(t, url, repokit.WithLockTimeout(time.Minute)), open(t, url, repokit.WithLockTimeout(50*time.Millisecond))
	exec(t, store, "CREATE TABLE person (id text COLLATE nocase PRIMARY KEY, value text)", "INSERT INTO person VALUES ('a'), ('B')")
	rows, exact := collection[row[string], string](t, store, "person", native), collection[row[string], string](t, store, "person")
	done := make(chan error, 1)
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, errorOf(exact.Get(ctx, "B")))
		go func() {
			done <- store.Transact(t.Context(), func(ctx context.Context) error { return errorOf(rows.Find(ctx, query.Query{})) })
		}()
		require.Eventually(t, func() bool {
			return len(keysBySQL(t, store, "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")) > 0
		}, time.Minute, time.Millisecond)
		// B comes first by its bytes, so the waiting read holds nothing yet.
		return collection[row[string], string](t, impatient, "person").Update(t.Context(), &row[string]{ID: "a"})
	}))
	require.NoError(t, <-done)
}

func TestAnUpsertKnowsWhichKeysANativeReadFoundAbsent(t *testing.T) {
	store := open(t, collatedPostgres(t))
	exec(t, store, `CREATE TABLE person (id text COLLATE "und-x-icu" PRIMARY KEY, value text COLLATE nocase)`,
		"INSERT INTO person VALUES ('a', 'Zoe'), ('d', 'x'), ('Z', 'x')")
	rows, exact := collection[row[string], string](t, store, "person", native), collection[row[string], string](t, store, "person")
	// Each read leaves out the stored key, and would have found "C". By their bytes it would be the other way round.
	for stored, q := range map[string]query.Query{
		"Z": {Where: query.And(query.Gt("id", "b"), query.Lt("id", "e"))},
		"d": {Where: query.Gt("id", "B"), Limit: 1},
		"a": {Where: query.And(query.In("id", "a", "C"), query.Lt("value", "b"))},
	} {
		for _, writer := range []*people{rows, exact} {
			require.NoError(t, store.TransactWith(t.Context(), once, func(ctx context.Context) error {
				return errors.Join(errorOf(rows.Find(ctx, q)), writer.Upsert(ctx, &row[string]{stored, new("Zoe")}), writer.Upsert(ctx, &row[string]{"Z", nil}))
			}), "%v", q)
			require.ErrorIs(t, store.TransactWith(t.Context(), once, func(ctx context.Context) error {
				require.NoError(t, errorOf(rows.Find(ctx, q)))
				require.NoError(t, exact.Add(t.Context(), &row[string]{"C", new("a")}))
				return writer.Upsert(ctx, &row[string]{ID: "C"})
			}), contracts.ErrConflict, "%v", q)
			require.NoError(t, exact.DeleteByKey(t.Context(), "C"))
		}
	}
}

func TestBothKindsOfRepositoryShareATransaction(t *testing.T) {
	type account struct {
		ID      string
		Balance int
		Version int64 `concurrency:"token"`
	}
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		rows, exact := collection[account, string](t, store, "account", native), collection[account, string](t, store, "account")
		require.NoError(t, exact.Add(t.Context(), &account{ID: "a"}))
		deposit := func(a *account) error {
			a.Balance++
			return nil
		}
		opts := contracts.TxOptions{Attempts: 1, Flow: strategy.Flow{strategy.Write("account", 2), strategy.Payment()}}
		require.NoError(t, store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
			a, err := rows.First(ctx, query.Query{})
			require.NoError(t, errors.Join(err, deposit(a), exact.Update(ctx, a)))
			return errorOf(store.Save(ctx, contracts.BatchOptions{}, rows.Batch().Mutate("a", deposit), exact.Batch().Mutate("a", deposit)))
		}))
		sum, err := repokit.Sum[int](t.Context(), rows, "balance", query.All())
		require.NoError(t, err)
		require.Equal(t, 3, sum)
	})
}
