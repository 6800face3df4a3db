package trips_test

import (
	"context"
	"errors"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/proxy"
)

type step = func(context.Context) error

// reads counts the round trips of transactions on the accounts a, b and c.
type reads struct {
	*testing.T
	relay    *proxy.Proxy
	store    *repokit.Store
	accounts *repokit.Repository[account, string]
}

func newReads(t *testing.T, driver string) reads {
	address, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	r := reads{T: t, relay: proxy.Start(t, address.Host)}
	address.Host = r.relay.Address()
	r.store = open(t, driver, address.String())
	r.accounts, err = repokit.For[account, string](t.Context(), r.store)
	require.NoError(t, err)
	for _, id := range []string{"a", "b", "c"} {
		require.NoError(t, r.accounts.Add(t.Context(), &account{ID: id}))
	}
	return r
}

// trips returns how many more round trips a transaction of these steps takes than an empty one.
func (r reads) trips(steps ...step) int {
	total := func(steps []step) int {
		return count(r.T, r.relay, func() error {
			return r.store.Transact(r.Context(), func(ctx context.Context) (err error) {
				for _, step := range steps {
					err = errors.Join(err, step(ctx))
				}
				return err
			})
		})
	}
	return total(steps) - total(nil)
}

func (r reads) get(ids ...string) step {
	return func(ctx context.Context) (err error) {
		if len(ids) == 1 {
			_, err = r.accounts.Get(ctx, ids[0])
		} else {
			_, err = r.accounts.GetMany(ctx, ids...)
		}
		if errors.Is(err, contracts.ErrNotFound) {
			return nil
		}
		return err
	}
}

func (r reads) find(where query.Filter) step {
	return func(ctx context.Context) error {
		_, err := r.accounts.Find(ctx, query.Query{Where: where})
		return err
	}
}

func (r reads) count(where query.Filter) step {
	return func(ctx context.Context) error {
		_, err := r.accounts.Count(ctx, where)
		return err
	}
}

// tripsOfAStatement is what a statement with arguments takes. On an application's own pool, lib/pq keeps none prepared.
var tripsOfAStatement = map[string]int{"url": 1, "postgres": 2, "pgx": 1}

func TestAGetThatFindsItsRowIsOneStatementInAnyOrder(t *testing.T) {
	for driver, statement := range tripsOfAStatement {
		t.Run(driver, func(t *testing.T) {
			r := newReads(t, driver)
			assert.Equal(t, statement, r.trips(r.get("a")), "the first")
			assert.Equal(t, 3*statement, r.trips(r.get("a"), r.get("b"), r.get("c")), "in order")
			assert.Equal(t, 3*statement, r.trips(r.get("c"), r.get("b"), r.get("a")), "out of order")
			assert.Equal(t, 2*statement, r.trips(r.get("a"), r.get("a")), "the same again")
			assert.Equal(t, statement, r.trips(r.get("b", "a")), "GetMany")
			assert.LessOrEqual(t, r.trips(r.get("c"), r.get("b", "a")), 3*statement, "GetMany out of order first tries its locks")
		})
	}
}

func TestAQuestionTakesOneStatementToLock(t *testing.T) {
	for driver, statement := range tripsOfAStatement {
		t.Run(driver, func(t *testing.T) {
			r := newReads(t, driver)
			zero, one := query.Eq("balance", 0), query.Eq("balance", 1)
			assert.Equal(t, 2*statement, r.trips(r.find(zero)), "a Find")
			assert.Equal(t, 2*statement, r.trips(r.count(zero)), "a Count")
			assert.Equal(t, 2*statement, r.trips(r.count(query.In("balance", 1, 2, 3))), "three questions in one filter")
			assert.Equal(t, 3*statement, r.trips(r.count(zero), r.count(zero)), "the same question again")
			assert.Equal(t, 4*statement, r.trips(r.count(zero), r.count(one)), "two questions")
			assert.Equal(t, 4*statement, r.trips(r.count(one), r.count(zero)), "the same in the other order")
			assert.Equal(t, 3*statement, r.trips(r.get("a"), r.count(zero)), "a question after a row")
			assert.Equal(t, 3*statement, r.trips(r.count(zero), r.get("a")), "a row after a question")
		})
	}
}

func TestAGetThatFindsNothingLocksItsQuestionAndLooksAgain(t *testing.T) {
	for driver, statement := range tripsOfAStatement {
		t.Run(driver, func(t *testing.T) {
			r := newReads(t, driver)
			assert.LessOrEqual(t, r.trips(r.get("x")), 5*statement)
			assert.LessOrEqual(t, r.trips(r.get("x"), r.get("x")), 7*statement, "the second has the lock already")
		})
	}
}
