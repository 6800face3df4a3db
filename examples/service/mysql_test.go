package main

import (
	"context"
	"database/sql"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/pressly/goose/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// newMySQLClient runs the shop on MySQL, without River, which does not run there.
func newMySQLClient(t *testing.T) (client, *shop) {
	ctx, s := t.Context(), &shop{db: storetest.OpenMySQL(t, storetest.MySQLConfig(t, storetest.MySQL(t)))}
	provider, err := goose.NewProvider(goose.DialectMySQL, s.db, os.DirFS("testdata/mysql"))
	require.NoError(t, err)
	_, err = provider.Up(ctx)
	require.NoError(t, err)
	s.store, err = repokit.New(ctx, mysql.FromDB(s.db))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.store.Close()) })
	require.NoError(t, errors.Join(
		bind(ctx, s.store, "customers", &s.customers), bind(ctx, s.store, "products", &s.products), bind(ctx, s.store, "orders", &s.orders)))
	c := client{T: t, db: s.db, server: httptest.NewServer(s.routes())}
	t.Cleanup(c.server.Close)
	c.call("POST /customers", `{"name": "ann", "email": "ann@example.com"}`, http.StatusCreated)
	return c, s
}

func TestOnMySQLAnOrderAndItsMessageAreStoredTogetherOrNotAtAll(t *testing.T) {
	// place writes the message through tx, or if that is nil through the transaction that the store lends.
	place := func(ctx context.Context, s *shop, tx *sql.Tx, form orderForm) error {
		order, err := s.addOrder(ctx, form)
		if err != nil {
			return err
		}
		send := func(tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO outbox VALUES (?)", order.ID)
			return err
		}
		if tx == nil {
			return errors.Join(repokit.Lend(ctx, s.store, send), s.takeFromStock(ctx, order))
		}
		return errors.Join(send(tx), s.takeFromStock(ctx, order))
	}
	for name, order := range map[string]func(context.Context, *shop, orderForm) error{
		"Lend": func(ctx context.Context, s *shop, form orderForm) error {
			return s.store.Transact(ctx, func(ctx context.Context) error { return place(ctx, s, nil, form) })
		},
		"Join": func(ctx context.Context, s *shop, form orderForm) error {
			tx, err := s.db.BeginTx(ctx, nil)
			if err != nil {
				return err
			}
			return errors.Join(s.store.Join(ctx, tx, func(ctx context.Context) error { return place(ctx, s, tx, form) }), tx.Commit())
		},
	} {
		t.Run(name, func(t *testing.T) {
			c, s := newMySQLClient(t)
			assert.ErrorContains(t, order(t.Context(), s, orderForm{CustomerID: 1, ProductID: 4, Quantity: 3}), "too few are in stock")
			assert.ErrorIs(t, order(t.Context(), s, orderForm{CustomerID: 1, ProductID: 1, Quantity: -1}), contracts.ErrConstraint)
			require.NoError(t, order(t.Context(), s, orderForm{CustomerID: 1, ProductID: 1, Quantity: 2}))
			assert.Equal(t, [2]int{1, 1}, [2]int{c.count("orders"), c.count("outbox")})
			assert.JSONEq(t, `[{"id": 1, "name": "Green Tea", "category": "tea", "tags": ["organic"], "price": "4.5", "stock": 38, "sold": 2, "revenue": "9"}]`,
				c.call("GET /sales", "", http.StatusOK))
		})
	}
}

func TestOnMySQLTheListAndTheSignUpAreTheSame(t *testing.T) {
	c, _ := newMySQLClient(t)
	checkList(t, c)
	checkSignUp(t, c)
}
