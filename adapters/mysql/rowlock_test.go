package mysql_test

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

type numbered[K any] struct {
	ID K
	N  int64
}

// checkLockOrder has a table with four keys, which ascend as Go compares them. Another program holds
// the first and the third. A read of all but the first must hold the second, and only that, while it waits.
func checkLockOrder[T any, K comparable](d depot, table, definition string, entity func(key K, n int64) *T, keys ...K) {
	d.Helper()
	d.exec("CREATE TABLE " + table + " (n BIGINT NOT NULL, KEY (n), " + definition + ")")
	r := inDepot[T, K](d, table)
	for n, key := range keys {
		require.NoError(d, r.Add(d.Context(), entity(key, int64(n))))
	}
	for name, read := range map[string]func(context.Context) error{
		"GetMany": func(ctx context.Context) error {
			_, err := r.GetMany(ctx, keys[3], keys[2], keys[1])
			return err
		},
		"Find": func(ctx context.Context) error {
			_, err := r.Find(ctx, query.Query{Where: query.Gt("n", 0), OrderBy: []query.Order{query.Desc("n")}})
			return err
		},
	} {
		const byN = " FORCE INDEX (n) WHERE n = "
		first, third := d.begin("SELECT * FROM "+table+byN+"0 FOR UPDATE"), d.begin("SELECT * FROM "+table+byN+"2 FOR UPDATE")
		end := d.start(1, oneAttempt, read)
		require.Equal(d, []int64{3}, d.free("SELECT n FROM "+table+" IGNORE INDEX (n)"), "%s on %s", name, definition)
		require.NoError(d, third.Rollback())
		require.NoError(d, end())
		require.NoError(d, first.Rollback())
	}
}

func TestRowsAreLockedInOneOrderWhateverTheKeyAndItsIndex(t *testing.T) {
	d, tables := newDepot(t, ""), 0
	table := func() string {
		tables++
		return fmt.Sprint("keyed", tables)
	}
	text := func(key string, n int64) *numbered[string] { return &numbered[string]{key, n} }
	for _, definition := range []string{
		"id VARCHAR(20) COLLATE utf8mb4_general_ci PRIMARY KEY",
		"id CHAR(20) CHARACTER SET latin1 PRIMARY KEY",
		"id VARCHAR(20) COLLATE utf8mb4_bin PRIMARY KEY",
		"id VARBINARY(1024) PRIMARY KEY",
		"id ENUM('c', 'aé', 'Z', 'B') PRIMARY KEY",
		"id VARCHAR(20) NOT NULL UNIQUE, serial INT AUTO_INCREMENT PRIMARY KEY",
	} {
		checkLockOrder(d, table(), definition, text, "B", "Z", "aé", "c")
	}
	checkLockOrder(d, table(), "id DECIMAL(10, 2) PRIMARY KEY", text, "1.00", "10.00", "2.00", "3.50")
	for _, definition := range []string{"id BIGINT, PRIMARY KEY (id DESC)", "id TINYINT UNSIGNED PRIMARY KEY"} {
		checkLockOrder(d, table(), definition, func(key, n int64) *numbered[int64] { return &numbered[int64]{key, n} }, 1, 2, 3, 4)
	}
	for _, definition := range []string{"id BINARY(16) PRIMARY KEY", "id CHAR(36) PRIMARY KEY"} {
		checkLockOrder(d, table(), definition, func(key uuid.UUID, n int64) *numbered[uuid.UUID] { return &numbered[uuid.UUID]{key, n} },
			uuid.UUID{1}, uuid.UUID{2}, uuid.UUID{3}, uuid.UUID{0xff})
	}
	day := func(n int) time.Time { return time.Date(2027, 3, n, 0, 0, 0, 0, time.UTC) }
	for _, definition := range []string{"id DATE PRIMARY KEY", "id TIMESTAMP(3) DEFAULT '2000-01-01' PRIMARY KEY"} {
		checkLockOrder(d, table(), definition, func(key time.Time, n int64) *numbered[time.Time] { return &numbered[time.Time]{key, n} },
			day(1), day(2), day(3), day(4))
	}
	type pair struct {
		A int64
		B string
	}
	type paired struct {
		A int64  `repo:"key"`
		B string `repo:"key"`
		N int64
	}
	checkLockOrder(d, table(), "a INT, b VARCHAR(9), PRIMARY KEY (b, a)", func(key pair, n int64) *paired { return &paired{key.A, key.B, n} },
		pair{1, "x"}, pair{1, "z"}, pair{2, "B"}, pair{2, "a"})
}

func TestAListOfKeysFindsEachRowHoweverManyAndHoweverLongTheyAre(t *testing.T) {
	d := newDepot(t, "CREATE TABLE label (id VARCHAR(700) PRIMARY KEY, n BIGINT NOT NULL)")
	labels := inDepot[numbered[string], string](d, "label")
	keys, batch := make([]string, 600), labels.Batch()
	for n := range keys {
		keys[n] = strings.Repeat("😀", n/3) + fmt.Sprint("x", n)
		batch.Add(&numbered[string]{keys[n], int64(n)})
	}
	_, err := batch.Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	require.NoError(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
		for _, some := range [][]string{keys[:2], keys[598:], keys[:9], keys} { // the second list has the first one's statement
			found, err := labels.GetMany(ctx, some...)
			require.NoError(t, err)
			require.Len(t, found, len(some))
		}
		_, err := labels.GetMany(ctx, "X0", keys[1])
		require.ErrorIs(t, err, contracts.ErrNotFound)
		return nil
	}))
}

func TestAQueryNeitherLocksNorWaitsForARowThatItDoesNotReturn(t *testing.T) {
	for name, index := range map[string]string{"without an index": "", "with an index": "CREATE INDEX place ON crate (place)"} {
		t.Run(name, func(t *testing.T) {
			d := newDepot(t, index)
			for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead} {
				other := d.begin("SELECT * FROM crate WHERE id = 1 FOR UPDATE", "UPDATE crate SET weight = 1 WHERE id = 6", "INSERT INTO crate (id, place) VALUES (7, 4)")
				require.NoError(t, d.store.TransactWith(t.Context(), contracts.TxOptions{Isolation: level, LockTimeout: 5 * time.Second}, func(ctx context.Context) error {
					ids, err := d.find(ctx, query.Query{Where: query.Lt("place", 6), OrderBy: []query.Order{query.Desc("place")}, Offset: 1, Limit: 2})
					require.Equal(t, []int64{4, 3}, ids)
					require.Equal(t, []int64{2, 5}, d.freeCrates())
					return err
				}))
				require.NoError(t, other.Rollback())
			}
		})
	}
}

func TestAQueryThatWaitedGivesTheRowsAsTheyAreOnceLocked(t *testing.T) {
	d := newDepot(t, "")
	firstTwo, unsealed := query.Query{OrderBy: byPlace, Limit: 2}, query.Query{Where: query.SQL("t.sealed = 0"), Limit: 2}
	for name, c := range map[string]struct {
		change []string
		q      query.Query
		want   []int64
	}{
		"a row moves to the end":     {[]string{"UPDATE crate SET place = 9 WHERE id = 2"}, firstTwo, []int64{1, 3}},
		"a row moves with no limit":  {[]string{"UPDATE crate SET place = 9 WHERE id = 2"}, query.Query{OrderBy: byPlace}, []int64{1, 3, 4, 5, 6, 2}},
		"a later row moves in":       {[]string{"UPDATE crate SET place = -place WHERE id IN (1, 4)"}, firstTwo, []int64{4, 1}},
		"another row takes over":     {[]string{"UPDATE crate SET place = 3 - place WHERE id <= 2"}, query.Query{Where: query.Eq("place", 1)}, []int64{2}},
		"a row is replaced":          {[]string{"DELETE FROM crate WHERE id = 2", "INSERT INTO crate (id, place) VALUES (2, 0)"}, firstTwo, []int64{2, 1}},
		"a row is deleted":           {[]string{"DELETE FROM crate WHERE id = 2"}, firstTwo, []int64{1, 3}},
		"a row is split":             {[]string{"UPDATE crate SET weight = 1 WHERE id = 6", "INSERT INTO crate (id, place) VALUES (7, 7)"}, query.Query{Where: query.Ge("place", 6)}, []int64{6, 7}},
		"an unmapped column changes": {[]string{"UPDATE crate SET sealed = 1 WHERE id = 1"}, unsealed, []int64{2, 3}},
	} {
		d.exec("DELETE FROM crate WHERE id > 6")
		d.exec("REPLACE INTO crate (id, place) VALUES (1, 1), (2, 2), (4, 4), (6, 6)")
		var ids []int64
		other := d.begin(c.change...)
		end := d.start(1, oneAttempt, func(ctx context.Context) (err error) {
			ids, err = d.find(ctx, c.q)
			return err
		})
		require.NoError(t, other.Commit())
		require.NoError(t, end(), name)
		require.Equal(t, c.want, ids, name)
	}
}

func TestARowThatIsReplacedDuringTheWaitIsFoundByAnyKey(t *testing.T) {
	d := newDepot(t, "CREATE TABLE coded (serial INT PRIMARY KEY, id BIGINT NOT NULL UNIQUE, place BIGINT NOT NULL, weight BIGINT NOT NULL); INSERT INTO coded VALUES (5, 1, 0, 0), (6, 2, 0, 0)")
	for table, row := range map[string]string{"crate": "(1, 0, 7, 0)", "coded": "(4, 1, 0, 7)"} {
		crates := inDepot[crate, int64](d, table)
		other := d.begin("DELETE FROM "+table+" WHERE id = 1", "INSERT INTO "+table+" VALUES "+row)
		var found []*crate
		end := d.start(1, oneAttempt, func(ctx context.Context) (err error) {
			found, err = crates.GetMany(ctx, 1, 2)
			return err
		})
		require.NoError(t, other.Commit())
		require.NoError(t, end())
		require.Equal(t, &crate{ID: 1, Weight: 7}, found[0])
	}
}

// The query waits for crate 2, which is then no longer the first. Crate 1 is, and another holds it.
func TestAQueryFreesItsRowsBeforeItWaitsForAnEarlierOne(t *testing.T) {
	d := newDepot(t, "")
	for name, nest := range map[string]func(context.Context, func(context.Context) error) error{
		"directly": func(ctx context.Context, fn func(context.Context) error) error { return fn(ctx) },
		"nested":   d.store.Transact,
	} {
		d.exec("UPDATE crate SET place = 0 WHERE id = 2")
		mover, holder := d.begin("UPDATE crate SET place = 9 WHERE id = 2"), d.begin("SELECT * FROM crate WHERE id = 1 FOR UPDATE")
		var ids []int64
		end := d.start(1, oneAttempt, func(ctx context.Context) error {
			return nest(ctx, func(ctx context.Context) (err error) {
				ids, err = d.find(ctx, query.Query{OrderBy: byPlace, Limit: 1})
				return err
			})
		})
		require.NoError(t, mover.Commit())
		_, err := holder.ExecContext(t.Context(), "UPDATE crate SET weight = 1 WHERE id = 2")
		require.NoError(t, err, name)
		require.NoError(t, holder.Commit())
		require.NoError(t, end(), name)
		require.Equal(t, []int64{1}, ids, name)
	}
}

func TestSkipLockedLocksOnlyTheRowsThatItReturns(t *testing.T) {
	down := []query.Order{query.Desc("place")}
	for name, index := range map[string]string{"without an index": "", "with an index": "CREATE INDEX place ON crate (place)"} {
		t.Run(name, func(t *testing.T) {
			d := newDepot(t, index)
			other := d.begin("SELECT * FROM crate WHERE id = 5 FOR UPDATE")
			defer func() { require.NoError(t, other.Rollback()) }()
			for _, c := range []struct {
				q    query.Query
				want []int64
			}{
				{query.Query{OrderBy: down, Limit: 2}, []int64{6, 4}},
				{query.Query{OrderBy: down, Limit: 2, Offset: 2}, []int64{3, 2}},
				{query.Query{Where: query.Gt("id", 1), Offset: 2}, []int64{4, 6}},
				{query.Query{Where: query.In("place", 1, 3, 5), OrderBy: down}, []int64{3, 1}},
				{query.Query{Where: query.SQL("place % 2 = ?", 1), OrderBy: down, Limit: 1, Offset: 1}, []int64{1}},
				{query.Query{Offset: 5}, nil},
			} {
				c.q.SkipLocked = true
				require.NoError(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
					ids, err := d.find(ctx, c.q)
					require.Equal(t, c.want, ids)
					require.Equal(t, slices.DeleteFunc([]int64{1, 2, 3, 4, 6}, func(id int64) bool { return slices.Contains(ids, id) }), d.freeCrates(), "%+v", c.q)
					return err
				}))
			}
		})
	}
}

func TestWorkersClaimEachTaskOnceInAnOrderThatNoIndexServes(t *testing.T) {
	const workers, tasks = 6, 384
	d := newDepot(t, "INSERT INTO crate (id, place) SELECT id + 6, id % 5 FROM crate;"+
		strings.Repeat("INSERT INTO crate (id, place) SELECT id + (SELECT MAX(id) FROM crate), place FROM crate;", 5))
	held := d.begin("SELECT * FROM crate WHERE id <= 100 FOR UPDATE") // more than a first page of candidates
	work := func(level sql.IsolationLevel) error {
		return d.crowd(workers, 25, contracts.TxOptions{Isolation: level, Attempts: 50}, func(ctx context.Context, _, _ int) error {
			claimed, err := d.crates.Find(ctx, query.Query{Where: query.Eq("weight", 0), OrderBy: byPlace, Limit: 3, SkipLocked: true})
			for i := 0; err == nil && i < len(claimed); i++ {
				err = d.store.SQL(ctx, func(db contracts.DBTX) error {
					_, err := db.ExecContext(ctx, "UPDATE crate SET weight = weight + 1 WHERE id = ?", claimed[i].ID)
					return err
				})
			}
			return err
		})
	}
	require.NoError(t, work(sql.LevelReadCommitted))
	require.Equal(t, tasks-100, queryOne[int](t, d.db, "SELECT COUNT(*) FROM crate WHERE weight = 1"))
	require.NoError(t, held.Rollback())
	require.NoError(t, work(sql.LevelRepeatableRead))
	require.Equal(t, tasks, queryOne[int](t, d.db, "SELECT COUNT(*) FROM crate WHERE weight = 1"))
}

func TestAWriterIsNotOvertakenByPaymentsThatShareItsRow(t *testing.T) {
	d := newDepot(t, "")
	paying := contracts.TxOptions{Flow: strategy.Flow{strategy.Read("crate"), strategy.Write("ledger", 1), strategy.Payment()}}
	var writer func() error
	require.NoError(t, d.store.TransactWith(t.Context(), paying, func(ctx context.Context) error {
		read := func(ctx context.Context) error { return d.lock(ctx, 1, 2) }
		require.NoError(t, read(ctx))
		require.NoError(t, d.store.TransactWith(t.Context(), paying, read))
		writer = d.start(1, oneAttempt, func(ctx context.Context) error { return d.load(ctx, 1) })
		late := paying
		late.LockTimeout = 50 * time.Millisecond
		require.ErrorIs(t, d.store.TransactWith(t.Context(), late, read), contracts.ErrLockTimeout)
		return nil
	}))
	require.NoError(t, writer())
}

func TestWhatCannotBeLockedIsStillReadInATransaction(t *testing.T) {
	d := newDepot(t, `CREATE VIEW heavy AS SELECT MIN(id) AS id, place, SUM(weight) AS weight FROM crate GROUP BY place;
		CREATE TABLE keyless AS SELECT * FROM crate; CREATE TABLE old (PRIMARY KEY (id)) ENGINE=MyISAM AS SELECT * FROM crate`)
	reader := d.through(narrowUser(t, d.url, "SELECT"))
	for table, c := range map[string]struct {
		depot
		crates *repokit.Repository[crate, int64]
	}{
		"a view":            {d, inDepot[crate, int64](d, "heavy")},
		"without a key":     {d, inDepot[crate, int64](d, "keyless", repokit.ReadOnly())},
		"MyISAM":            {d, inDepot[crate, int64](d, "old", repokit.ReadOnly())},
		"a role that reads": {reader, reader.crates},
	} {
		for _, opts := range []contracts.TxOptions{
			{}, {Isolation: sql.LevelRepeatableRead}, {Isolation: sql.LevelSerializable},
			{Flow: strategy.Flow{strategy.Read("crate"), strategy.Write("ledger", 1), strategy.Payment()}},
		} {
			require.NoError(t, c.store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
				found, err := c.crates.GetMany(ctx, 2, 1)
				require.NoError(t, err, table)
				require.Equal(t, []*crate{{ID: 2, Place: 2}, {ID: 1, Place: 1}}, found, table)
				found, err = c.crates.Find(ctx, query.Query{Where: query.Gt("place", 5)})
				require.Equal(t, []*crate{{ID: 6, Place: 6}}, found, table)
				return err
			}), table)
		}
	}
	for _, table := range []string{"heavy", "old"} {
		crates := inDepot[crate, int64](d, table, repokit.ReadOnly())
		require.ErrorIs(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := crates.Find(ctx, query.Query{SkipLocked: true})
			return err
		}), contracts.ErrNotSupported, table)
	}
}

func TestATransferTakesNoMoreStatementsThanByHand(t *testing.T) {
	d := newDepot(t, "")
	d = d.through(d.url + "&pool_max_conns=1")
	sent := func() (n int) {
		require.NoError(t, d.store.SQL(t.Context(), func(db contracts.DBTX) error {
			return db.QueryRowContext(t.Context(), "SHOW SESSION STATUS LIKE 'Questions'").Scan(new(string), &n)
		}))
		return n
	}
	keep := func(c *crate) error {
		c.Weight++
		return nil
	}
	transfer := func() {
		_, err := d.crates.Batch().Mutate(2, keep).Mutate(1, keep).Save(t.Context(), contracts.BatchOptions{RequireAtomic: true})
		require.NoError(t, err)
	}
	cost := func(transfers int) int {
		before := sent()
		for range transfers {
			transfer()
		}
		return sent() - before
	}
	cost(1)
	require.LessOrEqual(t, cost(2)-cost(1), len([]string{"begin", "lock", "update", "update", "commit"}))
}
