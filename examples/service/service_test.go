package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

// client uses a shop that runs in a new schema, and has one customer.
type client struct {
	*testing.T
	db     *sql.DB
	server *httptest.Server
	mail   chan string
}

func newClient(t *testing.T, driver string) client {
	db, err := sql.Open(driver, storetest.Postgres(t))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	c, ctx := client{T: t, db: db, mail: make(chan string, 16)}, context.WithoutCancel(t.Context())
	s, err := openShop(ctx, db, func(to, text string) error {
		c.mail <- to + ": " + text
		return nil
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.close(ctx)) })
	c.server = httptest.NewServer(s.routes())
	t.Cleanup(c.server.Close)
	c.call("POST /customers", `{"name": "ann", "email": "ann@example.com"}`, http.StatusCreated)
	return c
}

func (c client) call(route, body string, wantStatus int) string {
	c.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(c.Context(), method, c.server.URL+path, strings.NewReader(body))
	require.NoError(c, err)
	response, err := c.server.Client().Do(request)
	require.NoError(c, err)
	defer func() { require.NoError(c, response.Body.Close()) }()
	answer, err := io.ReadAll(response.Body)
	require.NoError(c, err)
	require.Equal(c, wantStatus, response.StatusCode, "%s: %s", route, answer)
	return string(answer)
}

func parse[T any](t *testing.T, text string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &value))
	return value
}

func (c client) count(table string) (n int) {
	c.Helper()
	require.NoError(c, c.db.QueryRow("SELECT count(*) FROM "+table).Scan(&n))
	return n
}

func TestTheListIsFilteredSortedAndPagedAndHasATotal(t *testing.T) { checkList(t, newClient(t, "pgx")) }

func checkList(t *testing.T, c client) {
	for params, want := range map[string]struct {
		names string
		total int
	}{
		"":                             {"Earl Grey, Green Tea, Mint Tea, Mug, Teapot", 5},
		"q=TEA":                        {"Green Tea, Mint Tea, Teapot", 3},
		"q=%25":                        {"", 0},
		"category=Tea&sort=-price":     {"Earl Grey, Green Tea, Mint Tea", 3},
		"tag=organic&in_stock":         {"Green Tea", 1},
		"max_price=9&sort=price":       {"Mint Tea, Green Tea, Earl Grey, Mug", 4},
		"sort=price&limit=2&offset=2":  {"Earl Grey, Mug", 5},
		"category=crockery&offset=100": {"", 2},
	} {
		page := parse[productPage](t, c.call("GET /products?"+params, "", http.StatusOK))
		var names []string
		for _, product := range page.Products {
			names = append(names, product.Name)
		}
		assert.Equal(t, want.names, strings.Join(names, ", "), params)
		assert.Equal(t, want.total, page.Total, params)
	}
	for _, params := range []string{"sort=stock", "limit=0", "offset=-1", "max_price=cheap", "q=%00"} {
		c.call("GET /products?"+params, "", http.StatusBadRequest)
	}
}

func TestASignUpSaysWhatIsTaken(t *testing.T) { checkSignUp(t, newClient(t, "pgx")) }

func checkSignUp(t *testing.T, c client) {
	assert.Contains(t, c.call("POST /customers", `{"name": "bob", "email": "ANN@example.com"}`, http.StatusConflict), "the e-mail address is taken")
	assert.Contains(t, c.call("POST /customers", `{"name": "ann", "email": "bob@example.com"}`, http.StatusConflict), "the name is taken")
	c.call("POST /customers", `{"name": "bob"}`, http.StatusBadRequest)

	bob := parse[Customer](t, c.call("POST /customers", `{"name": "bob", "email": "bob@example.com"}`, http.StatusCreated))
	assert.Equal(t, "basic", bob.Tier)
	assert.NotZero(t, bob.CreatedAt)
}

func TestAnOrderAndItsJobAreStoredTogetherOrNotAtAll(t *testing.T) {
	for name, way := range map[string]struct{ route, refused, why string }{
		"Lend": {"POST /orders", `{"customer_id": 1, "product_id": 4, "quantity": 3}`, "too few are in stock"},
		"Join": {"POST /vouchers/WELCOME/orders", `{"customer_id": 1, "product_id": 4, "quantity": 1}`, "does not cover"},
	} {
		for _, driver := range []string{"pgx", "postgres"} {
			t.Run(name+" on "+driver, func(t *testing.T) {
				t.Parallel()
				c := newClient(t, driver)
				assert.Contains(t, c.call(way.route, way.refused, http.StatusConflict), way.why)
				assert.Equal(t, 1, c.count("river_job_id_seq WHERE is_called"), "a job was inserted before the rollback")
				assert.Zero(t, c.count("river_job"))
				assert.Zero(t, c.count("orders"))
				assert.Equal(t, 1, c.count("products WHERE name = 'Teapot' AND stock = 2"))
				c.call(way.route, `{"customer_id": 1, "product_id": 99, "quantity": 1}`, http.StatusNotFound)
				c.call(way.route, `{"customer_id": 1, "product_id": 1, "quantity": -1}`, http.StatusBadRequest)

				order := parse[Order](t, c.call(way.route, `{"customer_id": 1, "product_id": 1, "quantity": 2}`, http.StatusCreated))
				assert.Equal(t, "placed", order.Status)
				assert.NotZero(t, order.CreatedAt)
				select {
				case mail := <-c.mail:
					assert.Equal(t, "ann@example.com: Thank you, ann. Your order comes to 9.00.", mail)
				case <-time.After(time.Minute):
					t.Fatal("no worker got the job")
				}
				assert.JSONEq(t, `[{"id": 1, "name": "Green Tea", "category": "tea", "tags": ["organic"], "price": "4.5", "stock": 38, "sold": 2, "revenue": "9"}]`,
					c.call("GET /sales", "", http.StatusOK))
			})
		}
	}
}
