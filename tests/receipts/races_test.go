package receipts_test

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// named returns a URL whose sessions can be told from those of other tests, and the FROM clause of those that wait for a lock.
func named(url string) (_, waiting string) {
	if strings.HasPrefix(url, "mysql:") { // each test has a database of its own, and no statement is slow unless it waits
		return url, "information_schema.PROCESSLIST WHERE DB = DATABASE() AND ID <> CONNECTION_ID() AND COMMAND IN ('Query', 'Execute') AND INFO RLIKE 'INSERT|GET_LOCK'"
	}
	name := uniqueName()
	return url + "&application_name=" + name, "pg_stat_activity WHERE application_name = '" + name + "' AND wait_event_type = 'Lock'"
}

func start(call func() error) (result func() error) {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return func() error { return <-done }
}

func TestACallThatWaitsForTheFirstGoesByItsOutcome(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		url, waiting := named(url)
		first, second, watcher := open(t, url), open(t, url+"&pool_max_conns=1"), open(t, url)
		for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable} {
			for outcome, want := range map[error]error{nil: contracts.ErrRepeated, assert.AnError: nil} {
				key := fmt.Sprint(level, outcome)
				opts := contracts.TxOptions{IdempotencyKey: key, Isolation: level, Attempts: 1}
				var result func() error
				require.ErrorIs(t, first.store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
					result = start(func() error {
						return second.store.TransactWith(t.Context(), opts, func(ctx context.Context) error { return second.entries.Add(ctx, &entry{Text: key}) })
					})
					watcher.await(waiting)
					require.NoError(t, first.entries.Add(ctx, &entry{Text: key}))
					return outcome
				}), outcome)
				require.ErrorIs(t, result(), want, key)
				assert.Equal(t, 1, watcher.count(key), key)
			}
		}
	})
}

func TestADuplicateThatComesAsASerializationFailureIsARepeat(t *testing.T) {
	l := open(t, storetest.Postgres(t))
	require.NoError(t, l.add(t.Context(), "k"))
	require.NoError(t, l.exec(t.Context(), `
		CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE serialization_failure; END';
		CREATE TRIGGER fail BEFORE INSERT ON repokit_receipt FOR EACH ROW
		WHEN (current_setting('transaction_isolation') = 'serializable') EXECUTE FUNCTION fail()`))
	for key, want := range map[string]error{"k": contracts.ErrRepeated, "new": contracts.ErrConflict} {
		opts := contracts.TxOptions{IdempotencyKey: key, Isolation: sql.LevelSerializable, Attempts: 1}
		require.ErrorIs(t, l.store.TransactWith(t.Context(), opts, func(context.Context) error { return assert.AnError }), want)
	}
}

func TestALargeBatchThatGivesWayKeepsItsKey(t *testing.T) {
	url := storetest.Postgres(t)
	large, rival := open(t, url), open(t, url)
	batch := large.entries.Batch()
	for id := range int64(200) {
		batch = batch.Upsert(&entry{ID: id + 1, Text: "large"})
	}
	var result func() error
	require.NoError(t, rival.store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, rival.exec(ctx, "INSERT INTO entry VALUES (100, 'rival', 1)"))
		result = start(func() error {
			_, err := batch.Save(t.Context(), keyed("k"))
			return err
		})
		require.Eventually(t, func() bool { return large.store.Stats().LockWait >= 400*time.Millisecond }, patience, 5*time.Millisecond)
		return nil
	}))
	require.NoError(t, result())
	assert.Equal(t, 200, rival.count("large"))
	require.ErrorIs(t, rival.add(t.Context(), "k"), contracts.ErrRepeated)
}

func TestForgettingSparesAKeyThatIsUsedAgainMeanwhile(t *testing.T) {
	url, waiting := named(storetest.Postgres(t))
	l := open(t, url)
	_, cannotLock := role(t, url, "SELECT, DELETE")
	for key, forgetter := range map[string]ledger{"owner": open(t, url), "narrow role": open(t, cannotLock)} {
		require.NoError(t, l.exec(t.Context(), "DELETE FROM repokit_receipt"))
		require.NoError(t, l.add(t.Context(), key))
		before := time.Now()
		var result func() error
		require.NoError(t, l.store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, l.exec(ctx, "UPDATE repokit_receipt SET created_at = created_at + interval '1 hour'"))
			result = start(func() error {
				count, err := forgetter.store.ForgetReceipts(t.Context(), before)
				assert.Zero(t, count, key)
				return err
			})
			l.await(waiting)
			return nil
		}))
		require.NoError(t, result(), key)
		require.ErrorIs(t, l.add(t.Context(), key), contracts.ErrRepeated, key)
	}
}
