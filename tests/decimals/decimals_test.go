// Package decimals_test tries the built-in adapters with the decimal libraries that applications use.
package decimals_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"testing"

	"github.com/cockroachdb/apd/v3"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type item[D any] struct {
	ID    string
	Price D
}

type uniqueItem[D any] struct {
	ID    string
	Price D `repo:"unique"`
	Note  string
}

// asBytes is a decimal whose Value gives bytes.
type asBytes struct{ decimal.Decimal }

func (d asBytes) Value() (driver.Value, error) { return []byte(d.String()), nil }

func open(t *testing.T, url string) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func collection[T any, K comparable](t *testing.T, store *repokit.Store, name string) *repokit.Repository[T, K] {
	t.Helper()
	repository, err := repokit.For[T, K](t.Context(), store, repokit.WithCollection(name))
	require.NoError(t, err)
	return repository
}

func exec(t *testing.T, store *repokit.Store, statements string) {
	t.Helper()
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
		_, err := db.ExecContext(t.Context(), statements)
		return err
	}))
}

func number[D any](t *testing.T, text string) (d D) {
	t.Helper()
	require.NoError(t, any(&d).(sql.Scanner).Scan(text))
	return d
}

// fill adds an item for each price, with the keys a, b, c and so on.
func fill[D any](t *testing.T, store *repokit.Store, name string, prices ...D) *repokit.Repository[item[D], string] {
	t.Helper()
	items := collection[item[D], string](t, store, name)
	batch := items.Batch()
	for i, price := range prices {
		batch.Add(&item[D]{string(rune('a' + i)), price})
	}
	_, err := batch.Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	return items
}

// byPrice returns the keys of the items that match, in order, reading one at a time.
func byPrice[D any](t *testing.T, items *repokit.Repository[item[D], string], where query.Filter) (keys string) {
	t.Helper()
	q := query.Query{Where: where, OrderBy: []query.Order{query.Asc("price")}, Limit: 1}
	for range 30 {
		page, err := items.Page(t.Context(), q)
		require.NoError(t, err)
		for _, found := range page.Items {
			keys += found.ID
		}
		if q.After = page.Next; q.After == "" {
			break
		}
	}
	return keys
}

func checkLibrary[D any](t *testing.T, store *repokit.Store) {
	t.Helper()
	name := fmt.Sprintf("%T", *new(D))
	items := fill(t, store, "of.."+name, number[D](t, "120"), number[D](t, "9.50"), number[D](t, "25"), number[D](t, "-3"))
	assert.Equal(t, "dbca", byPrice(t, items, query.All()), name)
	assert.Equal(t, "b", byPrice(t, items, query.Eq("price", decimal.NewFromFloat(9.5))), name)
	_, err := items.DeleteWhere(t.Context(), query.Lt("price", number[D](t, "20")), contracts.BatchOptions{})
	require.NoError(t, err)
	assert.Equal(t, "ca", byPrice(t, items, query.All()), name)
}

func TestEachLibrarysDecimalIsANumber(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store := open(t, url)
		checkLibrary[decimal.Decimal](t, store)
		checkLibrary[decimal.NullDecimal](t, store)
		checkLibrary[sql.Null[decimal.Decimal]](t, store)
		checkLibrary[apd.Decimal](t, store)
		checkLibrary[apd.NullDecimal](t, store)
		checkLibrary[pgtype.Numeric](t, store)
		checkLibrary[asBytes](t, store)
	})
}

func TestInfinitiesAndNaNSortAtTheEnds(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store := open(t, url)
		texts := []string{"NaN", "Infinity", "7", "-Infinity", "-7"}
		var prices []apd.Decimal
		for _, text := range texts {
			prices = append(prices, number[apd.Decimal](t, text))
		}
		fill(t, store, "fresh", prices...)
		fill(t, store, "text", texts...)
		for _, name := range []string{"fresh", "text"} {
			items := collection[item[apd.Decimal], string](t, store, name)
			assert.Equal(t, "decba", byPrice(t, items, query.All()), name)
			assert.Equal(t, "de", byPrice(t, items, query.Lt("price", 0)), name)
			assert.Equal(t, "ba", byPrice(t, items, query.In("price", "NaN", "Infinity")), name)
		}
	})
}

func TestANewPostgresColumnIsNumeric(t *testing.T) {
	ddl, err := repokit.DDL[item[decimal.Decimal], string](open(t, storetest.Postgres(t)))
	require.NoError(t, err)
	assert.Contains(t, ddl, `"price" numeric NOT NULL`)
}

func TestADecimalFieldCanBeAddedToATable(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		type bare struct{ ID string }
		store, ctx := open(t, url), context.Background()
		require.NoError(t, collection[bare, string](t, store, "item").Add(ctx, &bare{"a"}))
		items, err := repokit.For[uniqueItem[decimal.Decimal], string](ctx, store, repokit.WithCollection("item"), repokit.WithSchema(repokit.SchemaExtend))
		require.NoError(t, err)
		n, err := items.Count(ctx, query.Eq("price", "0.0"))
		require.NoError(t, err)
		assert.Equal(t, 1, n)
	})
}
