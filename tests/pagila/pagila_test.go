// Package pagila_test runs repokit on a PostgreSQL database that was not made for it:
// the Pagila sample database by Devrim Gündüz (github.com/devrimgunduz/pagila).
package pagila_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

func scalar[T any](t *testing.T, store *repokit.Store, sql string, args ...any) T {
	t.Helper()
	rows, err := repokit.Select[T](t.Context(), store, sql, args...)
	require.NoError(t, err)
	require.Len(t, rows, 1)
	return rows[0]
}

func repository[T any, K comparable](t *testing.T, store *repokit.Store, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	t.Helper()
	r, err := repokit.For[T, K](t.Context(), store, append(opts, repokit.WithSchema(repokit.SchemaVerify))...)
	require.NoError(t, err)
	return r
}

// check reads all of a table or a view. It writes a table's rows back, the first one by itself and the rest in a batch.
func check[T any, K comparable](t *testing.T, store *repokit.Store, name string) {
	t.Helper()
	ctx, r := t.Context(), repository[T, K](t, store, repokit.WithCollection(name))
	var rows []*T
	for q := (query.Query{Limit: 700}); ; {
		page, err := r.Page(ctx, q)
		require.NoError(t, err)
		if rows, q.After = append(rows, page.Items...), page.Next; q.After == "" {
			break
		}
	}
	require.Len(t, rows, scalar[int](t, store, "SELECT count(*) FROM "+name))
	if scalar[bool](t, store, "SELECT relkind IN ('v', 'm') FROM pg_class WHERE oid = ?::text::regclass", name) {
		assert.ErrorIs(t, r.Update(ctx, rows[0]), contracts.ErrNotSupported)
		return
	}
	digest := "SELECT sum(hashtext((to_jsonb(t) - 'last_update')::text)) FROM " + name + " AS t"
	before := scalar[int64](t, store, digest)
	require.NoError(t, r.Update(ctx, rows[0]))
	_, err := r.Batch().Update(rows[1:]...).Save(ctx, atomically)
	require.NoError(t, err)
	assert.Equal(t, before, scalar[int64](t, store, digest))
	first, err := r.Find(ctx, query.Query{Limit: 2})
	require.NoError(t, err)
	assert.Equal(t, first, rows[:2], "the structs hold what the triggers have set")
}

func TestPagila(t *testing.T) {
	store, err := repokit.Open(t.Context(), load(t))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })

	checks := map[string]func(*testing.T, *repokit.Store, string){
		"actor": check[Actor, int], "address": check[Address, int], "category": check[Category, int], "city": check[City, int],
		"country": check[Country, int], "customer": check[Customer, int], "film": check[Film, int],
		"film_actor": check[FilmActor, filmActorKey], "film_category": check[FilmCategory, filmCategoryKey],
		"inventory": check[Inventory, int], "language": check[Language, int], "payment": check[Payment, paymentKey],
		"rental": check[Rental, int], "staff": check[Staff, int], "store": check[Store, int],

		"actor_info": check[ActorInfo, int], "customer_list": check[CustomerList, int], "staff_list": check[StaffList, int],
		"film_list": check[FilmList, int], "nicer_but_slower_film_list": check[FilmList, int], "sales_by_store": check[StoreSales, string],
		"rental_by_category": check[CategorySales, string], "sales_by_film_category": check[CategorySales, string],
	}
	for month := 1; month <= 7; month++ {
		checks[fmt.Sprintf("payment_p2022_%02d", month)] = check[Payment, paymentKey]
	}
	require.Len(t, checks, scalar[int](t, store, "SELECT count(*) FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p', 'v', 'm')"))
	for name, check := range checks {
		t.Run("every row of "+name+" reads, and is written back unchanged", func(t *testing.T) { check(t, store, name) })
	}
	t.Run("a rental and its payment are added with the defaults", func(t *testing.T) { addRental(t, store) })
}

func addRental(t *testing.T, store *repokit.Store) {
	rentals, payments := repository[Rental, int](t, store), repository[Payment, paymentKey](t, store)
	at := time.Date(2022, 7, 30, 12, 0, 0, 0, time.UTC)
	newPair := func(inventory int) (*Rental, *Payment) {
		return &Rental{RentalDate: at, InventoryID: inventory, CustomerID: 1, StaffID: 1},
			&Payment{PaymentDate: at, CustomerID: 1, StaffID: 1, Amount: decimal.New(299, -2)}
	}
	stored := func(rental *Rental, payment *Payment) {
		assert.False(t, rental.LastUpdate.IsZero())
		assert.NotZero(t, payment.PaymentID)
		foundRental, err := rentals.Get(t.Context(), *payment.RentalID)
		require.NoError(t, err)
		foundPayment, err := payments.Get(t.Context(), paymentKey{at, payment.PaymentID})
		require.NoError(t, err)
		assert.Equal(t, rental, foundRental)
		assert.Equal(t, payment, foundPayment)
	}

	rental, payment := newPair(1)
	payment.RentalID = &rental.RentalID
	_, err := store.Save(t.Context(), atomically, rentals.Batch().Add(rental), payments.Batch().Add(payment))
	require.NoError(t, err)
	stored(rental, payment)

	rental, payment = newPair(2)
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		if err := rentals.Add(ctx, rental); err != nil {
			return err
		}
		payment.RentalID = new(rental.RentalID)
		return payments.Add(ctx, payment)
	}))
	stored(rental, payment)
}
