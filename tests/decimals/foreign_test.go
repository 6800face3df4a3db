package decimals_test

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/apd/v3"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestTextInAnySpellingIsItsNumber(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store := open(t, url)
		fill(t, store, "item", "1.50", "120", "15e-1", "+1.5", "-0.0", "01.5", ".15E+1", "9.", "1.5", "-.5", "0")
		items := collection[item[decimal.Decimal], string](t, store, "item")
		assert.Equal(t, "jekacdfgihb", byPrice(t, items, query.All()))
		assert.Equal(t, "acdfgi", byPrice(t, items, query.Eq("price", 1.5)))
		assert.Equal(t, "ekh", byPrice(t, items, query.In("price", 0, 9)))
		assert.Equal(t, "jekhb", byPrice(t, items, query.Ne("price", 1.5)))
		assert.Equal(t, "acdfgi", byPrice(t, collection[item[pgtype.Numeric], string](t, store, "item"), query.Eq("price", 1.5)))
	})
}

func TestTextThatIsNoNumberIsErrSchemaAndNeverDeleted(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store, ctx := open(t, url), t.Context()
		type indexed struct {
			ID    string
			Price string `repo:"index"`
		}
		collection[indexed, string](t, store, "indexed")
		for _, name := range []string{"plain", "indexed"} {
			fill(t, store, name, "1.5", "n/a")
			items := collection[item[decimal.Decimal], string](t, store, name)
			for _, filter := range []query.Filter{query.Lt("price", 20), query.Gt("price", 20), query.Ne("price", 20)} {
				_, err := items.Count(ctx, filter)
				require.ErrorIs(t, err, contracts.ErrSchema)
				_, err = items.DeleteWhere(ctx, filter, contracts.BatchOptions{})
				require.ErrorIs(t, err, contracts.ErrSchema)
			}
			require.NoError(t, items.Update(ctx, &item[decimal.Decimal]{"b", decimal.New(1, 0)}))
			assert.Equal(t, "ba", byPrice(t, items, query.All()))
		}
	})
}

func TestOneNumberThatAUniqueTextColumnHoldsTwiceStaysUsable(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store, ctx := open(t, url), t.Context()
		texts := collection[uniqueItem[string], string](t, store, "item")
		for id, price := range map[string]string{"a": "1.5", "b": "1.50", "c": "2.0", "d": "3"} {
			require.NoError(t, texts.Add(ctx, &uniqueItem[string]{ID: id, Price: price}))
		}
		type entity = uniqueItem[apd.Decimal]
		items := collection[entity, string](t, open(t, url), "item")
		all, err := items.Find(ctx, query.Query{})
		require.NoError(t, err)
		for _, found := range all {
			found.Note = "seen"
			require.NoError(t, items.Update(ctx, found))
		}
		_, err = items.Batch().Update(all...).Upsert(all...).Save(ctx, contracts.BatchOptions{})
		require.NoError(t, err)

		result, _ := items.Batch().Add(
			&entity{ID: "e", Price: number[apd.Decimal](t, "2")}, &entity{ID: "f", Price: number[apd.Decimal](t, "4.0")},
			&entity{ID: "g", Price: number[apd.Decimal](t, "4.00")}, &entity{ID: "h", Price: number[apd.Decimal](t, "3.0")},
		).Update(&entity{ID: "d", Price: number[apd.Decimal](t, "1.500")}).Save(ctx, contracts.BatchOptions{})
		assert.Equal(t, 1, result.Added)
		require.Len(t, result.Failures, 4)
		for _, failure := range result.Failures {
			assert.ErrorIs(t, failure.Err, contracts.ErrDuplicate)
		}
	})
}

func TestAKeyThatWasStoredAsTextIsFoundInAnySpelling(t *testing.T) {
	type rate[D any] struct {
		ID   D
		Name string
	}
	storetest.Each(t, func(t *testing.T, url string) {
		ctx := t.Context()
		texts := collection[rate[string], string](t, open(t, url), "rate")
		for _, id := range []string{"9.50", "120", "25.0"} {
			require.NoError(t, texts.Add(ctx, &rate[string]{id, id}))
		}
		type entity = rate[decimal.Decimal]
		rates, low, mid := collection[entity, decimal.Decimal](t, open(t, url), "rate"), decimal.New(95, -1), decimal.New(25, 0)
		found, err := rates.GetMany(ctx, mid, low)
		require.NoError(t, err)
		require.Len(t, found, 2)
		require.ErrorIs(t, rates.Add(ctx, &entity{ID: low}), contracts.ErrDuplicate)
		require.NoError(t, rates.Upsert(ctx, &entity{low, "low"}))
		require.NoError(t, rates.Update(ctx, &entity{mid, "mid"}))
		_, err = rates.Batch().DeleteByKey(mid).Add(&entity{mid, "mid"}).Save(ctx, contracts.BatchOptions{})
		require.NoError(t, err)
		all, err := collection[entity, decimal.Decimal](t, open(t, url), "rate").Find(ctx, query.Query{})
		require.NoError(t, err)
		require.Len(t, all, 3)
		assert.Equal(t, "low mid 120", all[0].Name+" "+all[1].Name+" "+all[2].Name)
	})
}

func TestAColumnOfAnyTypeThatHoldsNumbersComparesThem(t *testing.T) {
	check := func(t *testing.T, url, rows string, types ...string) {
		store, ctx := open(t, url), t.Context()
		for _, columnType := range types {
			name := "of_" + strings.NewReplacer("(", "_", ",", "_", ")", "").Replace(columnType)
			exec(t, store, "CREATE TABLE "+name+" (id varchar(9) PRIMARY KEY, price "+columnType+" UNIQUE); INSERT INTO "+name+" VALUES "+rows)
			items := collection[item[decimal.Decimal], string](t, store, name)
			require.NoError(t, items.Add(ctx, &item[decimal.Decimal]{"e", decimal.New(1025, -2)}), name)
			require.ErrorIs(t, items.Add(ctx, &item[decimal.Decimal]{"f", decimal.New(25, 0)}), contracts.ErrDuplicate, name)
			assert.Equal(t, "dbeca", byPrice(t, items, query.All()), name)
			assert.Equal(t, "dbc", byPrice(t, items, query.In("price", "0.10", 9.5, 25)), name)
			assert.Equal(t, "d", byPrice(t, items, query.Lt("price", "0.1000000000000000000001")), name)
			assert.Empty(t, byPrice(t, items, query.Eq("price", "0.1000000000000000000001")), name)
		}
	}
	t.Run("sqlite", func(t *testing.T) {
		check(t, storetest.SQLite(t), "('a', 120), ('b', '9.50'), ('c', 25.0), ('d', 0.1)", "REAL", "INTEGER", "DECIMAL(9,2)", "TEXT", "VARCHAR(20)", "BLOB", "")
	})
	t.Run("postgres", func(t *testing.T) {
		check(t, storetest.Postgres(t), "('a', '120'), ('b', '9.50'), ('c', '25.0'), ('d', '0.1')", "numeric", "numeric(9,2)", "text", "varchar(20)", "char(20)")
	})
	t.Run("mysql", func(t *testing.T) {
		check(t, storetest.MySQL(t), "('a', '120'), ('b', '9.50'), ('c', '25.0'), ('d', '0.1')", "decimal(9,2)", "varchar(20)", "char(20)", "varbinary(20)")
	})
}

func TestAJSONNumberIsADecimalAndStaysANumber(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	file := filepath.Join(dir, "item.json")
	require.NoError(t, os.WriteFile(file, []byte(`[{"id":"a","price":120},{"id":"b","price":1.50},{"id":"c","price":0.10000000000000000001e1}]`), 0o600))
	store := open(t, "json://"+dir)
	assert.Equal(t, "cba", byPrice(t, collection[item[decimal.Decimal], string](t, store, "item"), query.Gt("price", 1)))
	type entity = uniqueItem[decimal.Decimal]
	items := collection[entity, string](t, store, "item")
	require.ErrorIs(t, items.Add(ctx, &entity{ID: "d", Price: decimal.New(15, -1)}), contracts.ErrDuplicate)
	require.NoError(t, items.Update(ctx, &entity{"b", decimal.New(15, -1), "seen"}))
	require.NoError(t, items.Update(ctx, &entity{ID: "a", Price: decimal.New(1215, -1)}))
	require.NoError(t, store.Close())
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Contains(t, string(text), `"price": 1.50,`)
	assert.Contains(t, string(text), `"price": 121.5`)
}

func TestAnotherProgramCanUseASQLiteFileWithDecimalsAndIsBoundByIt(t *testing.T) {
	url := storetest.SQLite(t)
	items := collection[uniqueItem[decimal.Decimal], string](t, open(t, url), "item")
	require.NoError(t, items.Add(t.Context(), &uniqueItem[decimal.Decimal]{ID: "a", Price: decimal.New(15, -1)}))
	db, err := sql.Open("sqlite3", strings.TrimPrefix(url, "sqlite://"))
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	_, err = db.ExecContext(t.Context(), "INSERT INTO item VALUES ('b', '2.50', ''); REINDEX; VACUUM")
	require.NoError(t, err)
	_, err = db.ExecContext(t.Context(), "INSERT INTO item VALUES ('c', '1.50', '')")
	require.ErrorContains(t, err, "UNIQUE")
}

func TestTwoSpellingsOfOneKeyAreRefusedAndNotMerged(t *testing.T) {
	type rate[D any] struct{ ID D }
	storetest.Each(t, func(t *testing.T, url string) {
		texts := collection[rate[string], string](t, open(t, url), "rate")
		require.NoError(t, texts.Add(t.Context(), &rate[string]{"1.5"}))
		require.NoError(t, texts.Add(t.Context(), &rate[string]{"1.50"}))
		rates, err := repokit.For[rate[decimal.Decimal], decimal.Decimal](t.Context(), open(t, url), repokit.WithCollection("rate"))
		require.Nil(t, rates)
		assert.ErrorContains(t, err, "1.5")
	})
}

// spelling draws few numbers, in every form that a decimal may be written in.
var spelling = rapid.StringMatching(`[+-]?(0{0,2}[015]{1,2}(\.[015]{0,2})?|0?\.(0{0,2}|0{6,8})[015]{1,2}|(1{21}|1{10}\.1{11})[05]?)([eE][+-]?0?[012])?`)

func TestAUniqueTextColumnKnowsEachNumberInEverySpelling(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store, ctx := open(t, url), t.Context()
		texts := collection[uniqueItem[string], string](t, store, "item")
		stored, batch := map[string]bool{}, texts.Batch()
		for seed := range 150 {
			text := spelling.Example(seed)
			if n := decimal.RequireFromString(text).String(); !stored[n] {
				stored[n] = true
				batch.Add(&uniqueItem[string]{Price: text})
			}
		}
		_, err := batch.Save(ctx, contracts.BatchOptions{})
		require.NoError(t, err)
		items := collection[uniqueItem[apd.Decimal], string](t, store, "item")
		for seed := range 300 {
			text := spelling.Example(seed)
			n := decimal.RequireFromString(text).String()
			if err := items.Add(ctx, &uniqueItem[apd.Decimal]{Price: number[apd.Decimal](t, text)}); stored[n] {
				require.ErrorIs(t, err, contracts.ErrDuplicate, text)
			} else {
				require.NoError(t, err, text)
			}
			stored[n] = true
			count, err := items.Count(ctx, query.Eq("price", text))
			require.NoError(t, err)
			require.Equal(t, 1, count, text)
		}
		all, err := items.Find(ctx, query.Query{OrderBy: []query.Order{query.Asc("price")}})
		require.NoError(t, err)
		assert.True(t, slices.IsSortedFunc(all, func(a, b *uniqueItem[apd.Decimal]) int { return a.Price.Cmp(&b.Price) }))
	})
}

func TestAStreamEndsWhereAKeyThatSortsAsANumberDoes(t *testing.T) {
	type serial struct{ ID string }
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := open(t, url)
		exec(t, store, `CREATE TABLE serial (id bigint PRIMARY KEY);
			INSERT INTO serial WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 99)
			SELECT 7999 + 100 * a.n + b.n FROM s a, s b WHERE 100 * a.n + b.n < 2002`)
		count := 0
		for _, err := range collection[serial, string](t, store, "serial").Stream(t.Context(), query.Query{}) {
			require.NoError(t, err)
			count++
		}
		assert.Equal(t, 2002, count)
	})
}

func TestADecimalThatSQLiteHoldsAsABlobIsItsNumber(t *testing.T) {
	for _, columnType := range []string{"TEXT", "DECIMAL(10,2)"} {
		t.Run(columnType, func(t *testing.T) {
			store, ctx := open(t, storetest.SQLite(t)), t.Context()
			exec(t, store, "CREATE TABLE item (id TEXT PRIMARY KEY, price "+columnType+` UNIQUE);
				INSERT INTO item VALUES ('a', CAST('120' AS BLOB)), ('b', CAST('9.50' AS BLOB)), ('c', CAST('-1' AS BLOB))`)
			items := collection[item[asBytes], string](t, store, "item")
			require.NoError(t, items.Add(ctx, &item[asBytes]{"d", number[asBytes](t, "25")}))
			assert.Equal(t, "cbda", byPrice(t, items, query.All()))
			assert.Equal(t, "cb", byPrice(t, items, query.Lt("price", 20)))
			assert.Equal(t, "b", byPrice(t, items, query.Eq("price", 9.5)))
			assert.Equal(t, "ba", byPrice(t, items, query.NotIn("price", -1, 25)))
			assert.ErrorIs(t, items.Add(ctx, &item[asBytes]{"e", number[asBytes](t, "9.5")}), contracts.ErrDuplicate)
		})
	}
}

func TestOneWriteFindsATwinThroughTheOtherColumnsOfItsUniqueIndex(t *testing.T) {
	type tier struct {
		ID    int
		Sku   string          `repo:"unique:tier"`
		Price decimal.Decimal `repo:"unique:tier"`
	}
	store := open(t, storetest.Postgres(t))
	exec(t, store, `CREATE TABLE tier (id int PRIMARY KEY, sku text, price text, UNIQUE (sku, price));
		INSERT INTO tier SELECT n, n, '1.50' FROM generate_series(1, 5000) AS n; ANALYZE tier`)
	tiers := collection[tier, int](t, store, "tier")
	require.ErrorIs(t, tiers.Add(t.Context(), &tier{-1, "7", decimal.New(15, -1)}), contracts.ErrDuplicate)
	rowsScanned := func(ctx context.Context) (n int) {
		require.NoError(t, store.SQL(ctx, func(db contracts.DBTX) error {
			return db.QueryRowContext(ctx, "SELECT pg_stat_get_xact_tuples_returned('tier'::regclass)").Scan(&n)
		}))
		return n
	}
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		before := rowsScanned(ctx)
		err := tiers.Add(ctx, &tier{-1, "7", decimal.New(2, 0)})
		assert.Equal(t, before, rowsScanned(ctx))
		return err
	}))
}

func TestABatchFindsADecimalInAnotherSpellingLateInAUniqueIndex(t *testing.T) {
	type tier struct {
		ID    int
		Sku   string          `repo:"unique:tier"`
		Price decimal.Decimal `repo:"unique:tier"`
	}
	store := open(t, storetest.Postgres(t))
	exec(t, store, `CREATE TABLE tier (id int PRIMARY KEY, sku text, price text, UNIQUE (sku, price)); INSERT INTO tier VALUES (1, 'a', '1.50')`)
	tiers, price := collection[tier, int](t, store, "tier"), decimal.New(15, -1)
	atomic := contracts.BatchOptions{RequireAtomic: true}

	_, err := tiers.Batch().Add(&tier{2, "b", price}).Add(&tier{3, "a", price}).Save(t.Context(), atomic)
	require.ErrorIs(t, err, contracts.ErrDuplicate)
	_, err = tiers.Batch().Add(&tier{2, "b", price}).Add(&tier{3, "c", price}).Save(t.Context(), atomic)
	require.NoError(t, err)
}
