package sqlstore_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/strategy"
)

// trigger makes a row trigger that runs statements.
func trigger(t *testing.T, store *repokit.Store, url, name, event, when, body string) {
	t.Helper()
	sql := "CREATE TRIGGER " + name + " " + event + " WHEN " + when + " BEGIN " + body + " END"
	if isPostgres(url) {
		sql = "CREATE FUNCTION " + name + "() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN " + body + " RETURN coalesce(NEW, OLD); END$$;" +
			"CREATE TRIGGER " + name + " " + event + " FOR EACH ROW WHEN (pg_trigger_depth() = 0 AND " + when + ") EXECUTE FUNCTION " + name + "()"
	} else if isMySQL(url) {
		sql = "CREATE TRIGGER " + name + " " + event + " FOR EACH ROW IF " + when + " THEN " + body + " END IF"
	}
	sqltest.Exec(t, store, sql)
}

// revise makes a trigger that sets columns of each new row. The expressions may name the row's columns after "NEW.".
func revise(t *testing.T, store *repokit.Store, url, table string, assignments ...string) {
	t.Helper()
	if isMySQL(url) {
		trigger(t, store, url, "revise", "BEFORE INSERT ON "+table, "1 = 1", "SET NEW."+strings.Join(assignments, ", NEW.")+";")
		return
	}
	trigger(t, store, url, "revise", "AFTER INSERT ON "+table, "1 = 1", "UPDATE "+table+" SET "+strings.Join(assignments, ", ")+" WHERE id = NEW.id;")
}

// eachTokenTrigger runs a test on accounts whose token the database sets: to 0 on insert, and 10 higher on update.
func eachTokenTrigger(t *testing.T, test func(*testing.T, *repokit.Store, *repokit.Repository[sqltest.Account, string])) {
	t.Helper()
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store) // it hears of triggers that its store creates
		revise(t, store, url, "account", "version = 0")
		if isMySQL(url) {
			trigger(t, store, url, "later", "BEFORE UPDATE ON account", "1 = 1", "SET NEW.version = OLD.version + 10;")
		} else {
			trigger(t, store, url, "later", "AFTER UPDATE ON account", "NEW.version <> 0", "UPDATE account SET version = OLD.version + 10 WHERE id = NEW.id;")
		}
		test(t, store, accounts)
	})
	t.Run("postgres, before", func(t *testing.T) {
		store := sqltest.Open(t, storetest.Postgres(t))
		sqltest.Accounts(t, store)
		sqltest.Exec(t, store, `CREATE FUNCTION token() RETURNS trigger STABLE LANGUAGE plpgsql
			AS 'BEGIN NEW.version := coalesce(OLD.version + 10, 0); RETURN NEW; END';
			CREATE TRIGGER token BEFORE INSERT OR UPDATE ON account FOR EACH ROW EXECUTE FUNCTION token()`)
		test(t, store, sqltest.Accounts(t, store))
	})
}

func TestAStructGetsTheTokenThatATriggerSet(t *testing.T) {
	eachTokenTrigger(t, func(t *testing.T, _ *repokit.Store, accounts *repokit.Repository[sqltest.Account, string]) {
		ctx, ann := t.Context(), &sqltest.Account{ID: "ann"}
		require.NoError(t, accounts.Add(ctx, ann))
		assert.EqualValues(t, -1, ann.Version, "a stored zero")
		changed, err := accounts.Mutate(ctx, "ann", sqltest.Deposit)
		require.NoError(t, err)
		require.ErrorIs(t, accounts.Update(ctx, ann), contracts.ErrConflict)
		require.NoError(t, errors.Join(accounts.Update(ctx, changed), accounts.Update(ctx, changed)))
		assert.Equal(t, sqltest.Account{ID: "ann", Balance: 1, Version: 30}, *changed)
		ann.Version = 0
		require.NoError(t, accounts.Upsert(ctx, ann))
		assert.EqualValues(t, 40, ann.Version)
	})
}

func TestABatchCarriesOnWithTheTokenThatATriggerSet(t *testing.T) {
	eachTokenTrigger(t, func(t *testing.T, _ *repokit.Store, accounts *repokit.Repository[sqltest.Account, string]) {
		for _, opts := range []contracts.BatchOptions{sqltest.Atomic, {}, {RequireAtomic: true, Strategy: strategy.Optimistic}} {
			ann, bob := &sqltest.Account{ID: "ann"}, &sqltest.Account{ID: "bob"}
			_, err := accounts.Batch().Add(bob, ann).Update(ann, bob, ann).Save(t.Context(), opts)
			require.NoError(t, err)
			assert.Equal(t, []int64{20, 10}, []int64{ann.Version, bob.Version})
			_, err = accounts.Batch().Mutate("ann", sqltest.Deposit).Mutate("ann", sqltest.Deposit).DeleteByKey("ann").Delete(bob).Save(t.Context(), opts)
			require.NoError(t, err)
		}
	})
}

func TestAStructHoldsWhatTheDatabaseMadeOfItUntilARollback(t *testing.T) {
	type order struct {
		ID           int64
		Price, Twice int64
		Note         *string
		Version      int64 `concurrency:"token"`
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		sqltest.Exec(t, store, `CREATE TABLE orders (id integer PRIMARY KEY, price bigint, twice bigint GENERATED ALWAYS AS (2 * price) STORED,
			note text, version bigint)`)
		revise(t, store, url, "orders", "price = NEW.price + 1", "note = 'fee'", "version = 2")
		orders := sqltest.For[order, int64](t, store, repokit.WithCollection("orders"))
		note, undone := "mine", errors.New("undone")
		o := &order{Price: 10, Note: &note}
		require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) error {
			require.NoError(t, orders.Add(ctx, o))
			assert.Equal(t, order{1, 11, 22, new("fee"), 2}, *o)
			return undone
		}), undone)
		assert.Equal(t, order{Price: 10, Note: new("mine")}, *o)
		assert.Same(t, &note, o.Note)

		o.ID = 7
		_, err := orders.Batch().Add(o).Update(o).Mutate(7, func(o *order) error { o.Price = 50; return nil }).
			Mutate(7, func(o *order) error { o.Price = o.Twice; return nil }).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)
		assert.Equal(t, "fee", sqltest.Scalar[string](t, store, "SELECT note FROM orders WHERE price = 100"))
	})
}

func TestABatchFindsARowThatItsOwnTriggerAdded(t *testing.T) {
	exceptMySQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Accounts(t, store)
		trigger(t, store, url, "twin", "AFTER INSERT ON account", "NEW.id = 'ann'", "INSERT INTO account VALUES ('twin', 0, 1);")
		result, err := sqltest.Accounts(t, store).Batch().Add(&sqltest.Account{ID: "ann"}).DeleteByKey("twin").Save(t.Context(), sqltest.Atomic)
		require.NoError(t, err)
		assert.Equal(t, 1, result.Deleted)
	})
}

func TestAMutateSeesACascadingUpdateOfItsBatch(t *testing.T) {
	type member struct{ ID, Email string }
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		define(t, store, url, `CREATE TABLE member (id {text} PRIMARY KEY, email {text} UNIQUE); INSERT INTO member VALUES ('ann', 'old');
			CREATE TABLE card (id {text} PRIMARY KEY, email {text}, FOREIGN KEY (email) REFERENCES member (email) ON UPDATE CASCADE);
			INSERT INTO card VALUES ('gold', 'old')`)
		members, cards := sqltest.For[member, string](t, store), sqltest.For[member, string](t, store, repokit.WithCollection("card"))
		_, err := store.Save(t.Context(), sqltest.Atomic, members.Batch().Update(&member{"ann", "new"}), cards.Batch().Mutate("gold", func(card *member) error {
			assert.Equal(t, "new", card.Email)
			return nil
		}))
		require.NoError(t, err)
	})
}

func TestARetryIsNotRefusedForAValueThatATriggerSet(t *testing.T) {
	type stamped struct {
		ID             string
		Balance, Stamp int64
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, stamp := sqltest.Open(t, url), "random()"
		if isPostgres(url) {
			stamp = "txid_current()"
		} else if isMySQL(url) {
			stamp = "RAND() * 1e15"
		}
		sqltest.For[stamped, string](t, store)
		revise(t, store, url, "stamped", "stamp = "+stamp)
		rows := sqltest.For[stamped, string](t, store)
		retried := func(row *stamped, deposit func(attempt int64) int64) error {
			var attempt int64
			return store.Transact(t.Context(), func(ctx context.Context) error {
				attempt++
				row.Balance = 0
				require.NoError(t, rows.Add(ctx, row))
				row.Balance = deposit(attempt)
				if err := rows.Update(ctx, row); err != nil || attempt > 1 {
					return err
				}
				return contracts.ErrConflict
			})
		}
		require.NoError(t, retried(&stamped{ID: "same"}, func(int64) int64 { return 5 }))
		require.ErrorIs(t, retried(&stamped{ID: "other"}, func(attempt int64) int64 { return 5 * attempt }), contracts.ErrConflict)
	})
}
