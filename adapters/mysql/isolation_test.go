package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/programs"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var (
	repeatableOnce = contracts.TxOptions{Isolation: sql.LevelRepeatableRead, Attempts: 1}
	serializably   = contracts.TxOptions{Isolation: sql.LevelSerializable}
)

// onPoolWith returns the depot as a store sees it whose application gives each session some settings.
func (d depot) onPoolWith(settings map[string]string) (depot, *sql.DB) {
	d.Helper()
	config := storetest.MySQLConfig(d, d.url)
	config.Params = settings
	db := storetest.OpenMySQL(d, config)
	var err error
	d.store, err = repokit.New(d.Context(), mysql.FromDB(db))
	require.NoError(d, err)
	d.Cleanup(func() { require.NoError(d, d.store.Close()) })
	d.crates = inDepot[crate, int64](d, "crate")
	return d, db
}

// defaultLevel returns the settings for a default level, with MariaDB's check of snapshots on if the server has it.
func (d depot) defaultLevel(level string) map[string]string {
	settings := map[string]string{}
	for variable, value := range map[string]string{"tx_isolation": level, "transaction_isolation": level, "innodb_snapshot_isolation": "ON"} {
		if d.db.QueryRowContext(d.Context(), "SELECT @@"+variable).Scan(new(string)) == nil {
			settings[variable] = "'" + value + "'"
		}
	}
	return settings
}

func TestPairingHasOneWinnerAtEachLevelWhateverTheDefault(t *testing.T) {
	errPaired, base := errors.New("already paired"), newDepot(t, "")
	pair := func(c *crate) error {
		if c.Weight++; c.Weight > 1 {
			return errPaired
		}
		return nil
	}
	for _, byDefault := range []string{"READ-UNCOMMITTED", "REPEATABLE-READ", "SERIALIZABLE"} {
		d, _ := base.onPoolWith(base.defaultLevel(byDefault))
		for name, way := range map[string]func(ctx context.Context, a, b int64) error{
			"GetMany": func(ctx context.Context, a, b int64) error {
				both, err := d.crates.GetMany(ctx, a, b)
				if err == nil {
					err = errors.Join(pair(both[0]), pair(both[1]))
				}
				if err != nil {
					return err
				}
				return errors.Join(d.crates.Update(ctx, both[0]), d.crates.Update(ctx, both[1]))
			},
			"a batch": func(ctx context.Context, a, b int64) error {
				_, err := d.crates.Batch().Mutate(a, pair).Mutate(b, pair).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
				return err
			},
		} {
			for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead} {
				d.exec("UPDATE crate SET weight = 0")
				gate, results := d.begin("SELECT * FROM crate WHERE id = 1 FOR UPDATE"), make(chan error)
				for i := range int64(10) {
					go func() { // with one attempt, no retry can hide a conflict
						opts := contracts.TxOptions{Isolation: level, Attempts: 1, LockTimeout: time.Minute}
						results <- d.store.TransactWith(t.Context(), opts, func(ctx context.Context) error { return way(ctx, 1+i%2, 2-i%2) })
					}()
				}
				d.awaitWaiters(10)
				require.NoError(t, gate.Rollback())
				var lost []error
				for range 10 {
					if err := <-results; err != nil {
						lost = append(lost, err)
					}
				}
				require.Len(t, lost, 9)
				for _, err := range lost {
					require.ErrorIs(t, err, errPaired, "%s at %v, by default %s", name, level, byDefault)
				}
			}
		}
	}
}

func TestARepeatableReadNeverActsOnARowThatHasChangedSinceItsSnapshot(t *testing.T) {
	d := newDepot(t, "")
	for name, act := range map[string]func(context.Context) error{
		"Get":         func(ctx context.Context) error { return d.lock(ctx, 1) },
		"GetMany":     func(ctx context.Context) error { return d.lock(ctx, 1, 2) },
		"Update":      func(ctx context.Context) error { return d.crates.Update(ctx, &crate{ID: 1}) },
		"Upsert":      func(ctx context.Context) error { return d.crates.Upsert(ctx, &crate{ID: 1}) },
		"DeleteByKey": func(ctx context.Context) error { return d.crates.DeleteByKey(ctx, 1) },
		"Find": func(ctx context.Context) error {
			_, err := d.find(ctx, query.Query{})
			return err
		},
		"SkipLocked": func(ctx context.Context) error {
			_, err := d.find(ctx, query.Query{SkipLocked: true})
			return err
		},
	} {
		require.ErrorIs(t, d.store.TransactWith(t.Context(), repeatableOnce, func(ctx context.Context) error {
			require.NoError(t, d.lock(ctx, 6))
			d.exec("UPDATE crate SET weight = weight + 1 WHERE id = 1")
			return act(ctx)
		}), contracts.ErrConflict, name)
	}
}

func TestRepeatableReadsOfHotRowsAllSucceedWithDefaultOptions(t *testing.T) {
	d := newDepot(t, "")
	require.NoError(t, d.crowd(8, 10, contracts.TxOptions{Isolation: sql.LevelRepeatableRead}, func(ctx context.Context, worker, round int) error {
		if err := d.load(ctx, int64(1+(worker+round)%3)); err != nil {
			return err
		}
		return d.load(ctx, int64(1+(worker+round+1)%3))
	}))
	require.Equal(t, 2*8*10, d.totalWeight())
}

func TestARepeatableReadLocksNoGap(t *testing.T) {
	d := newDepot(t, "")
	require.NoError(t, d.store.TransactWith(t.Context(), repeatableOnce, func(ctx context.Context) error {
		require.ErrorIs(t, d.lock(ctx, 6, 7), contracts.ErrNotFound)
		before, err := d.find(ctx, query.Query{})
		require.NoError(t, errors.Join(err, d.crates.Upsert(ctx, &crate{ID: 20})))
		require.NoError(t, d.crates.Add(t.Context(), &crate{ID: 7}))
		after, err := d.find(ctx, query.Query{})
		require.Equal(t, append(before, 20), after)
		return err
	}))
}

func TestASnapshotOutlastsTheNestedTransactionInWhichItWasTaken(t *testing.T) {
	d := newDepot(t, "")
	for _, opts := range []contracts.TxOptions{{Flow: strategy.Flow{strategy.Read("crate")}}, repeatableOnce, serializably} {
		require.NoError(t, d.store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
			var before int64
			require.ErrorIs(t, d.store.Transact(ctx, func(ctx context.Context) (err error) {
				before, err = repokit.Sum[int64](ctx, d.crates, "weight", query.All())
				return errors.Join(err, contracts.ErrNotFound)
			}), contracts.ErrNotFound)
			d.exec("UPDATE crate SET weight = weight + 1")
			after, err := repokit.Sum[int64](ctx, d.crates, "weight", query.All())
			require.Equal(t, before, after, "%+v", opts)
			return err
		}))
	}
}

func TestASerializableTransactionBuildsOnNoReadThatHasCeasedToHold(t *testing.T) {
	d := newDepot(t, "")
	for name, write := range map[string]func(context.Context) error{
		"Add": func(ctx context.Context) error { return d.crates.Add(ctx, &crate{ID: 9}) },
		"Add after a nested one whose failure is ignored": func(ctx context.Context) error {
			_ = d.store.Transact(ctx, func(ctx context.Context) error { return d.crates.Add(ctx, &crate{ID: 8}) })
			return d.crates.Add(ctx, &crate{ID: 9})
		},
		"raw SQL": func(ctx context.Context) error {
			return d.store.SQL(ctx, func(db contracts.DBTX) error {
				_, err := db.ExecContext(ctx, "INSERT INTO crate (id, place) VALUES (9, 0)")
				return err
			})
		},
	} {
		d.exec("DELETE FROM crate WHERE place = 0")
		interfere := sync.OnceFunc(func() { d.exec("INSERT INTO crate (id, place) VALUES (7, 0)") })
		require.NoError(t, d.store.TransactWith(t.Context(), serializably, func(ctx context.Context) error {
			if n, err := d.crates.Count(ctx, query.Eq("place", 0)); err != nil || n > 0 {
				return err
			}
			interfere()
			return write(ctx)
		}), name)
		require.Equal(t, 1, queryOne[int](t, d.db, "SELECT COUNT(*) FROM crate WHERE place = 0"), name)
	}
}

func TestWhatASerializableTransactionHasReadStaysLockedAfterANestedWriteFails(t *testing.T) {
	d := newDepot(t, "")
	require.NoError(t, d.store.TransactWith(t.Context(), serializably, func(ctx context.Context) error {
		_, err := repokit.Sum[int64](ctx, d.crates, "weight", query.Le("id", 6))
		require.ErrorIs(t, d.store.Transact(ctx, func(ctx context.Context) error { return d.crates.Add(ctx, &crate{ID: 1}) }), contracts.ErrDuplicate)
		require.Empty(t, d.freeCrates())
		return err
	}))
}

func TestSerializableCallersThatCheckWithRawSQLKeepAQuota(t *testing.T) {
	d, overlap := newDepot(t, ""), programs.Overlap(10)
	require.NoError(t, d.crowd(10, 3, serializably, func(ctx context.Context, worker, round int) error {
		counts, err := repokit.Select[int](ctx, d.store, "SELECT COUNT(*) FROM crate WHERE place = 0")
		if err != nil || counts[0] >= 20 {
			return err
		}
		overlap()
		return d.crates.Add(ctx, &crate{ID: int64(100 + 10*worker + round)})
	}))
	require.Equal(t, 20, queryOne[int](t, d.db, "SELECT COUNT(*) FROM crate WHERE place = 0"))
}

// The server does not tell which level an application has chosen for one transaction.
func TestALockingReadInsideJoinGivesTheLatestRowsAtAnyLevel(t *testing.T) {
	base := newDepot(t, "")
	for _, byDefault := range []string{"READ-COMMITTED", "REPEATABLE-READ"} {
		settings := base.defaultLevel(byDefault)
		delete(settings, "innodb_snapshot_isolation")
		d, db := base.onPoolWith(settings)
		for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead} {
			d.exec("UPDATE crate SET weight = 0, place = id")
			tx, err := db.BeginTx(t.Context(), &sql.TxOptions{Isolation: level})
			require.NoError(t, err)
			require.NoError(t, tx.QueryRowContext(t.Context(), "SELECT SUM(weight) FROM crate").Scan(new(int)))
			d.exec("UPDATE crate SET weight = 1, place = -id")
			require.NoError(t, d.store.Join(t.Context(), tx, func(ctx context.Context) error {
				for _, skip := range []bool{true, false} {
					found, err := d.crates.Find(ctx, query.Query{OrderBy: byPlace, Limit: 1, SkipLocked: skip})
					require.NoError(t, err)
					require.Equal(t, []*crate{{6, -6, 1}}, found)
				}
				return d.load(ctx, 3)
			}))
			require.NoError(t, tx.Commit())
			require.Equal(t, "1 1 2 1 1 1", d.weights())
		}
	}
}
