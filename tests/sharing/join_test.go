package sharing

import (
	"context"
	"crypto/rand"
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

func TestJoinedWorkSharesTheFateOfTheApplicationsTransaction(t *testing.T) {
	onAll(t, func(a app) {
		for _, end := range []func(*sql.Tx) error{(*sql.Tx).Rollback, (*sql.Tx).Commit} {
			tx := a.begin(a.db, sql.TxOptions{})
			a.exec(tx, "INSERT INTO item (id, name, due, version) VALUES (100, 'theirs', '2030-01-01 00:00:00', 1)")
			require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				found, err := a.items.Find(ctx, query.Query{Where: query.Gt("due", time.Date(2029, 1, 1, 0, 0, 0, 0, time.UTC))})
				require.NoError(a, err)
				require.Len(a, found, 1)
				found[0].Name = "edited"
				_, err = a.store.Save(ctx, atomically, a.items.Batch().Update(found[0]).Add(&Item{Name: "a"}, &Item{Name: "b"}))
				require.NoError(a, err)
				require.NoError(a, a.store.Lock(ctx, "stock"))
				require.NoError(a, repokit.Lend(ctx, a.store, enqueue))
				return enqueue(tx)
			}))
			require.Equal(a, "3", a.text(tx, "SELECT count(*) FROM item"))
			require.Equal(a, "0", a.text(a.other, "SELECT count(*) FROM item"))
			require.NoError(a, end(tx))
		}
		a.requireStored("2", "edited", "a", "b")
	})
}

func TestAJoinThatFailsUndoesOnlyItsOwnWork(t *testing.T) {
	onAll(t, func(a app) {
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, enqueue(tx))
		require.NoError(a, a.store.Join(a.Context(), tx, a.add("kept")))
		failures := []struct {
			want error
			fail func(ctx context.Context, cancel func()) error
		}{
			{errBusiness, func(context.Context, func()) error { return errBusiness }},
			{contracts.ErrConflict, func(context.Context, func()) error { return contracts.ErrConflict }},
			{contracts.ErrDuplicate, func(ctx context.Context, _ func()) error {
				_ = a.add("kept")(ctx)
				return nil
			}},
			{contracts.ErrSchema, func(ctx context.Context, _ func()) error {
				return a.store.SQL(ctx, func(db contracts.DBTX) error {
					_, err := db.ExecContext(ctx, "DELETE FROM missing")
					return err
				})
			}},
			{context.Canceled, func(_ context.Context, cancel func()) error {
				cancel()
				return enqueue(tx)
			}},
			{contracts.ErrInvalid, func(ctx context.Context, _ func()) error {
				_ = a.store.Transact(ctx, func(ctx context.Context) error {
					repokit.AfterCommit(ctx, func() { a.Error("the hook ran") })
					return nil
				})
				return nil
			}},
			{contracts.ErrInvalid, func(ctx context.Context, _ func()) error {
				return repokit.Lend(ctx, a.store, func(lent *sql.Tx) error {
					_, err := lent.Exec("COMMIT")
					return err
				})
			}},
		}
		for _, failure := range failures {
			ctx, cancel := context.WithCancel(a.Context())
			item, runs := &Item{Name: "undone"}, 0
			require.ErrorIs(a, a.store.Join(ctx, tx, func(ctx context.Context) error {
				runs++
				require.NoError(a, a.items.Add(ctx, item))
				return failure.fail(ctx, cancel)
			}), failure.want)
			cancel()
			require.Equal(a, 1, runs)
			require.Equal(a, Item{Name: "undone"}, *item)
		}
		require.Panics(a, func() {
			_ = a.store.Join(a.Context(), tx, func(ctx context.Context) error { panic(a.add("undone")(ctx)) })
		})
		require.NoError(a, a.store.Join(a.Context(), tx, a.add("later")))
		require.NoError(a, tx.Commit())
		a.requireStored("1", "kept", "later")
	})
}

func TestJoinLeavesNoSettingChanged(t *testing.T) {
	onPostgres(t, func(a app) {
		const settings = "SELECT string_agg(name || '=' || setting, ' ' ORDER BY name) FROM pg_settings"
		a.exec(a.db, "SET lock_timeout = '1min'; SET extra_float_digits = 0")
		session := a.text(a.db, settings)
		tx := a.begin(a.db, sql.TxOptions{})
		a.exec(tx, "SET LOCAL lock_timeout = '2min'; SET LOCAL bytea_output = escape; SET LOCAL array_nulls = off")
		local := a.text(tx, settings)
		for _, outcome := range []error{errBusiness, nil} {
			require.Equal(a, outcome, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				require.NoError(a, a.store.TransactWith(ctx, contracts.TxOptions{LockTimeout: time.Hour}, a.add("a")))
				return outcome
			}))
			require.Equal(a, local, a.text(tx, settings))
		}
		require.NoError(a, tx.Commit())
		require.Equal(a, session, a.text(a.db, settings))
	})
	onSQLite(t, func(a app) {
		a.exec(a.db, "PRAGMA busy_timeout = 1234")
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, a.store.Join(a.Context(), tx, a.add("a")))
		require.Equal(a, "1234", a.text(tx, "PRAGMA busy_timeout"))
	})
}

func TestJoinKeepsTheApplicationsSavepoints(t *testing.T) {
	onAll(t, func(a app) {
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			for range 20 {
				require.NoError(a, a.store.Transact(ctx, nothing))
				a.exec(tx, "SAVEPOINT theirs")
				require.Equal(a, errBusiness, a.store.Transact(ctx, func(context.Context) error { return errBusiness }))
				require.NoError(a, a.store.Transact(ctx, nothing))
				a.exec(tx, "RELEASE SAVEPOINT theirs")
			}
			return a.add("a")(ctx)
		}))
		require.NoError(a, tx.Commit())
		a.requireStored("0", "a")
	})
}

func TestJoinRefusesATransactionThatItCannotUse(t *testing.T) {
	onAll(t, func(a app) {
		never := func(context.Context) error { panic("the function ran") }
		ended := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, ended.Commit())
		for _, tx := range []any{nil, (*sql.Tx)(nil), new(sql.Tx), ended} {
			require.ErrorIs(a, a.store.Join(a.Context(), tx, never), contracts.ErrInvalid)
		}
		for name, tx := range map[string]any{"*sql.DB": a.db, "[]int": []int{1}} {
			err := a.store.Join(a.Context(), tx, never)
			require.ErrorIs(a, err, contracts.ErrNotSupported)
			require.ErrorContains(a, err, name)
		}
		tx := a.begin(a.db, sql.TxOptions{})
		require.ErrorIs(a, a.store.Join(a.Context(), tx, nil), contracts.ErrInvalid)
		cancelled, cancel := context.WithCancel(a.Context())
		cancel()
		require.ErrorIs(a, a.store.Join(cancelled, tx, never), context.Canceled)
		require.NoError(a, enqueue(tx))
		if a.postgres {
			_, _ = tx.Exec("SELECT 1/0")
			require.ErrorIs(a, a.store.Join(a.Context(), tx, never), contracts.ErrInvalid)
		}
	})
}

func TestJoinLeavesAnotherDatabasesTransactionUsable(t *testing.T) {
	sqlite, server := setup{driver: "sqlite3"}.open(t), setup{driver: "postgres"}.open(t)
	maria := setup{driver: "mysql"}.open(t)
	for _, pair := range [][2]app{{sqlite, server}, {server, sqlite}, {sqlite, maria}, {maria, sqlite}, {server, maria}, {maria, server}} {
		tx := pair[0].begin(pair[0].db, sql.TxOptions{})
		require.ErrorIs(t, pair[1].store.Join(t.Context(), tx, nothing), contracts.ErrInvalid)
		require.NoError(t, enqueue(tx))
		require.NoError(t, tx.Commit())
	}
}

func TestJoinNestsOnlyInItsOwnTransaction(t *testing.T) {
	onAll(t, func(a app) {
		again := func(ctx context.Context, tx *sql.Tx, name string) error {
			require.Equal(a, errBusiness, a.store.Join(ctx, tx, func(ctx context.Context) error {
				require.NoError(a, a.add("undone")(ctx))
				return errBusiness
			}))
			return a.store.Join(ctx, tx, a.add(name))
		}
		foreign := a.begin(a.other, sql.TxOptions{})
		require.NoError(a, a.store.Transact(a.Context(), func(ctx context.Context) error {
			require.ErrorIs(a, a.store.Join(ctx, foreign, nothing), contracts.ErrInvalid)
			return repokit.Lend(ctx, a.store, func(tx *sql.Tx) error {
				require.NoError(a, a.store.Join(a.Context(), tx, a.add("without the context")))
				return again(ctx, tx, "lent")
			})
		}))
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			require.ErrorIs(a, a.store.Join(a.Context(), tx, nothing), contracts.ErrInvalid)
			return again(ctx, tx, "joined")
		}))
		require.NoError(a, tx.Commit())
		a.requireStored("0", "without the context", "lent", "joined")
	})
}

func TestJoinFindsTablesThatOnlyTheApplicationsTransactionHas(t *testing.T) {
	type Price struct {
		ID     string
		Amount decimal.Decimal
	}
	type Note struct{ ID, Text string }
	test := func(a app) {
		tx := a.begin(a.db, sql.TxOptions{})
		a.exec(tx, "CREATE TABLE price (id text PRIMARY KEY, amount text NOT NULL)")
		a.exec(tx, "INSERT INTO price VALUES ('cheap', '9.5')")
		var prices *repokit.Repository[Price, string]
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) (err error) {
			notes, err := repokit.For[Note, string](ctx, a.store)
			require.NoError(a, err)
			require.NoError(a, notes.Add(ctx, &Note{}))
			prices, err = repokit.For[Price, string](ctx, a.store)
			require.NoError(a, err)
			require.NoError(a, prices.Add(ctx, &Price{"dear", decimal.NewFromInt(10)}))
			n, err := prices.Count(ctx, query.Lt("amount", 10))
			require.Equal(a, 1, n)
			return err
		}))
		require.NoError(a, tx.Rollback())
		_, err := prices.Get(a.Context(), "dear")
		require.ErrorIs(a, err, contracts.ErrSchema)
	}
	onSQLite(t, test) // MySQL has no DDL in a transaction
	onPostgres(t, test)
}

func TestJoinInAReadOnlyTransactionOnlyReads(t *testing.T) {
	onAll(t, func(a app) {
		require.NoError(a, a.add("a")(a.Context()))
		if !a.postgres && !a.mysql {
			a.exec(a.db, "PRAGMA query_only = 1") // the driver ignores ReadOnly
		}
		tx := a.begin(a.db, sql.TxOptions{ReadOnly: true})
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			_, err := a.items.Get(ctx, 1)
			return err
		}))
		require.ErrorIs(a, a.store.Join(a.Context(), tx, a.add("b")), contracts.ErrInvalid)
		require.ErrorIs(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			return repokit.Lend(ctx, a.store, enqueue)
		}), contracts.ErrInvalid)
		require.NoError(a, tx.Commit())
	})
}

func TestJoinKeepsTheApplicationsSnapshot(t *testing.T) {
	test := func(a app) {
		require.NoError(a, a.add("a")(a.Context()))
		for _, level := range []sql.IsolationLevel{sql.LevelRepeatableRead, sql.LevelSerializable} {
			tx := a.begin(a.db, sql.TxOptions{Isolation: level})
			before := a.text(tx, "SELECT version FROM item WHERE id = 1")
			a.exec(a.other, "UPDATE item SET version = version + 1")
			require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				return a.store.TransactWith(ctx, contracts.TxOptions{Isolation: level}, func(ctx context.Context) error {
					_, err := a.items.Find(ctx, query.Query{Where: query.Eq("name", "nobody")})
					return err
				})
			}))
			require.ErrorIs(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				_, err := a.items.Mutate(ctx, 1, func(item *Item) error {
					item.Name = "b"
					return nil
				})
				return err
			}), contracts.ErrConflict)
			require.Equal(a, before, a.text(tx, "SELECT version FROM item WHERE id = 1"))
			require.NoError(a, tx.Rollback())
		}
	}
	onSQLite(t, test) // on MySQL a locking read goes past the snapshot, and so has no conflict
	onPostgres(t, test)
}

func TestAKeyInsideJoinCountsOnlyIfTheApplicationCommits(t *testing.T) {
	onAll(t, func(a app) {
		pay := func(ctx context.Context) error {
			return a.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: "order 7"}, a.add("paid"))
		}
		for _, end := range []func(*sql.Tx) error{(*sql.Tx).Rollback, (*sql.Tx).Commit} {
			tx := a.begin(a.db, sql.TxOptions{})
			require.NoError(a, a.store.Join(a.Context(), tx, pay))
			require.ErrorIs(a, a.store.Join(a.Context(), tx, pay), contracts.ErrRepeated)
			require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				require.ErrorIs(a, pay(ctx), contracts.ErrRepeated)
				return nil
			}))
			require.NoError(a, end(tx))
		}
		require.ErrorIs(a, pay(a.Context()), contracts.ErrRepeated)
		a.requireStored("0", "paid")
	})
}

func TestClosingTheStoreLeavesAJoinedTransactionUsable(t *testing.T) {
	onAll(t, func(a app) {
		tx := a.begin(a.db, sql.TxOptions{})
		closed := make(chan error, 1)
		require.ErrorIs(a, a.store.Join(a.Context(), tx, func(ctx context.Context) (err error) {
			require.NoError(a, a.add("undone")(ctx))
			go func() { closed <- a.store.Close() }()
			for err == nil {
				_, err = a.items.Count(ctx, query.All())
			}
			return err
		}), contracts.ErrClosed)
		require.NoError(a, <-closed)
		require.Equal(a, "0", a.text(tx, "SELECT count(*) FROM item"))
		require.NoError(a, tx.Commit())
	})
}

func TestJoinWorksBesideTriggersForeignKeysAndANarrowRole(t *testing.T) {
	type Line struct {
		ID, ItemID int64
		Label      string
	}
	onPostgres(t, func(a app) {
		role, schema := "narrow_"+strings.ToLower(rand.Text()), a.text(a.db, "SELECT current_schema()")
		a.exec(a.db, `CREATE TABLE line (id bigserial PRIMARY KEY, item_id bigint NOT NULL REFERENCES item, label text NOT NULL);
			CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.label = upper(new.label); RETURN new; END';
			CREATE TRIGGER shout BEFORE INSERT ON line FOR EACH ROW EXECUTE FUNCTION shout()`)
		require.NoError(a, a.add("a")(a.Context()))
		lines, err := repokit.For[Line, int64](a.Context(), a.store)
		require.NoError(a, err)

		tx := a.begin(a.db, sql.TxOptions{}) // its rollback takes the role with it
		a.exec(tx, strings.NewReplacer("ROLENAME", role, "SCHEMANAME", schema).Replace(`CREATE ROLE ROLENAME; GRANT USAGE ON SCHEMA SCHEMANAME TO ROLENAME;
			GRANT SELECT ON item TO ROLENAME; GRANT SELECT, INSERT ON line TO ROLENAME; GRANT USAGE ON line_id_seq TO ROLENAME; SET LOCAL ROLE ROLENAME`))
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			_, err := a.items.Get(ctx, 1)
			require.NoError(a, err)
			batch := lines.Batch()
			for i := range 200 {
				batch.Add(&Line{ItemID: int64(1 + i%2), Label: "x"})
			}
			_, err = a.store.Save(ctx, contracts.BatchOptions{}, batch)
			require.ErrorIs(a, err, contracts.ErrConstraint)
			const locks = "SELECT count(*) < 10 FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'transactionid'"
			require.Equal(a, "true", a.text(tx, locks), "failures leave no savepoints behind")
			return nil
		}))
		require.Equal(a, "100 "+role, a.text(tx, "SELECT count(*) || ' ' || current_user FROM line WHERE label = 'X'"))
	})
}
