package model

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// A transaction deposits 1 in an account, which it opens if it finds none. Between its look and its write,
// another process does the same. On SQLite the two would take turns.
func TestAKeyThatWasFoundAbsentIsNotOverwritten(t *testing.T) { eachServer(t, depositTwice) }

func depositTwice(t *testing.T, url string) {
	own, other := newSubject[account, int](t, url), newRival[account, int](t, url)
	checkMany(t, 3, func(t *rapid.T) {
		key := oneOf(t, "key", accountKeys...)
		var others []*account
		for _, id := range accountKeys {
			if id != key && oneOf(t, "another account", false, true) {
				others = append(others, &account{ID: id})
			}
		}
		own.reset(t, others...)
		first, second := drawDepositor(t, own, key), drawDepositor(t, other.subject, key)

		var end func() error
		require.NoError(t, first.deposit(own.owner.Context(), func() {
			if end == nil {
				_, end = other.meanwhile(t, func(ctx context.Context) error { return second.deposit(ctx, func() {}) })
			}
		}))
		require.NoError(t, end())
		stored, err := own.Get(own.owner.Context(), key)
		require.NoError(t, err)
		require.Equal(t, 2, stored.Balance)
	})
}

var accountKeys = []int{1, 2, 3, 4}

type depositor struct {
	accounts *subject[account, int]
	key      int
	look     string
	where    query.Filter // on the key alone, and true of this key
	nested   bool         // whether it looks in a nested transaction
	route    route
}

func drawDepositor(t *rapid.T, accounts *subject[account, int], key int) depositor {
	d := depositor{
		accounts: accounts, key: key, nested: oneOf(t, "nested", false, false, true), route: oneOf(t, "route", routes...),
		look: oneOf(t, "look", "get", "get many", "mutate", "mutate where", "mutate where", "count", "find", "stream", "pages"),
	}
	f := drawFilter(t, 2, func() filter[account] {
		return drawIntegerTest(t, "id", accountKeys, func(a *account) int { return a.ID })
	})
	switch {
	case d.look == "count": // a count of more keys would not tell of this one
		d.where = query.And(f.Filter, query.Eq("id", key))
		if !f.matches(&account{ID: key}) {
			d.where = query.Eq("id", key)
		}
	case f.matches(&account{ID: key}):
		d.where = f.Filter
	default:
		d.where = query.Or(f.Filter, query.Eq("id", key))
	}
	return d
}

func (d depositor) deposit(ctx context.Context, beforeOpening func()) error {
	return d.accounts.store.Transact(ctx, func(ctx context.Context) error {
		var found bool
		err := d.accounts.within(ctx, d.nested, func(ctx context.Context) (err error) {
			found, err = d.depositIfFound(ctx)
			return err
		})
		if found || err != nil {
			return err
		}
		beforeOpening()
		return call[account, int]{op: contracts.OpUpsert, entity: &account{ID: d.key, Balance: 1}}.by(ctx, d.route, d.accounts)
	})
}

func (d depositor) depositIfFound(ctx context.Context) (found bool, err error) {
	change := func(a *account) error {
		if a.ID == d.key {
			found, a.Balance = true, a.Balance+1
		}
		return nil
	}
	switch d.look {
	case "get":
		found = true
		_, err = d.accounts.Get(ctx, d.key)
	case "get many":
		found = true
		_, err = d.accounts.GetMany(ctx, d.key)
	case "mutate":
		_, err = d.accounts.Mutate(ctx, d.key, change)
		return found, unless(err, contracts.ErrNotFound)
	case "mutate where":
		_, err = d.accounts.MutateWhere(ctx, d.where, bestEffort, change)
		return found, err
	case "count":
		var n int
		n, err = d.accounts.Count(ctx, d.where)
		found = n > 0
	default:
		q := query.Query{Where: d.where, Limit: len(accountKeys)}
		if d.look == "pages" {
			q.Limit = 1
		}
		var all []*account
		all, err = read(ctx, reading(d.look), d.accounts.Repository, q)
		found = slices.ContainsFunc(all, func(a *account) bool { return a.ID == d.key })
	}
	if !found || err != nil {
		return false, unless(err, contracts.ErrNotFound)
	}
	return true, errorOf(d.accounts.Mutate(ctx, d.key, change))
}
