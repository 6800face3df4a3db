package conformance

import (
	"context"
	"database/sql/driver"
	"fmt"
	"math/big"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// amount is a decimal that keeps its spelling.
type amount string

func (a amount) Value() (driver.Value, error) { return string(a), a.check() }

func (a *amount) Scan(stored any) error {
	text, _ := stored.(string)
	*a = amount(text)
	return a.check()
}

func (a amount) check() error {
	if _, ok := new(big.Rat).SetString(string(a)); !ok {
		return fmt.Errorf("%q is no number", string(a))
	}
	return nil
}

type offer struct {
	ID    string
	Price *amount `repo:"index"`
}

// offers returns a collection whose keys, by price, are "zhgfabcdeij". The prices of b and c are equal.
func offers(t *trial) collection[offer, string] {
	t.Helper()
	c := collectionOf[offer, string](t, "offer")
	added := []*offer{{ID: "z"}}
	for id, price := range map[string]amount{
		"h": "-120", "g": "-9.5", "f": "0.00", "a": "9.5", "b": "25.0", "c": "25", "d": "120", "e": "1E+3",
		"i": "12345678901234567890.000000000000000000001", "j": "12345678901234567890.000000000000000000002",
	} {
		added = append(added, &offer{id, &price})
	}
	c.add(added...)
	return c
}

func offerKeys(found []offer) (keys string) {
	for _, o := range found {
		keys += o.ID
	}
	return keys
}

var decimalRules = []rule{
	{text: "a filter compares decimals as numbers, exactly", check: func(t *trial) {
		c := offers(t)
		many := []any{"25.00"}
		for n := range 200 {
			many = append(many, 1000+n)
		}
		for want, filters := range map[string][]query.Filter{
			"afgh":      {query.Lt("price", 20), query.Le("price", 9.5), query.Lt("price", amount("2.5e1"))},
			"bc":        {query.Eq("price", 25), query.Eq("price", "+25.00"), query.And(query.Gt("price", float32(9.5)), query.Lt("price", 120))},
			"bce":       {query.In("price", 25, "1000.0", 7), query.In("price", many...), query.Or(query.Eq("price", 1e3), query.Eq("price", 25))},
			"f":         {query.Eq("price", "-0"), query.And(query.Ge("price", 0), query.Le("id", "f"), query.Lt("price", 1))},
			"h":         {query.Lt("price", -10)},
			"j":         {query.Gt("price", "12345678901234567890.000000000000000000001")},
			"afghz":     {query.Not(query.Ge("price", 20))},
			"adefghijz": {query.Ne("price", 25), query.NotIn("price", 25, 26)},
			"z":         {query.Eq("price", nil)},
		} {
			for _, filter := range filters {
				require.Equal(t, want, offerKeys(c.find(query.Query{Where: filter})), "%.100v", filter)
				require.Equal(t, len(want), c.count(filter), "%.100v", filter)
			}
		}
		for _, operand := range []any{"cheap", "", true, "1e999999"} {
			_, err := c.Count(t.ctx, query.Lt("price", operand))
			require.ErrorIs(t, err, contracts.ErrInvalid, "%v", operand)
		}
	}},
	{text: "decimals sort, page and stream as numbers", check: func(t *trial) {
		c := offers(t)
		for order, want := range map[query.Order]string{query.Asc("price"): "zhgfabcdeij", query.Desc("price"): "jiedbcafghz"} {
			q := query.Query{OrderBy: []query.Order{order}}
			found, err := streamed(t.ctx, c, q)
			require.NoError(t, err)
			require.Equal(t, want, offerKeys(found))
			for _, q.Limit = range []int{1, 3, 20} {
				require.Equal(t, want, offerKeys(pageThrough(c, q)), "%v in pages of %d", order, q.Limit)
			}
		}
	}},
	{text: "DeleteWhere and MutateWhere touch the decimals that match as numbers", check: func(t *trial) {
		for _, mode := range t.modes() {
			c := offers(t)
			_, err := c.DeleteWhere(t.ctx, query.Lt("price", 20), mode)
			require.NoError(t, err)
			require.Equal(t, "bcdeijz", offerKeys(c.all()))
			c.clear()
		}
		type lot struct {
			ID      string
			Price   amount
			Version int `concurrency:"token"`
		}
		if t.report.Concurrency {
			lots := collectionOf[lot, string](t, "lot")
			lots.add(&lot{ID: "a", Price: "9.50"}, &lot{ID: "b", Price: "120.00"})
			_, err := lots.MutateWhere(t.ctx, query.Gt("price", 20), bestEffort, func(l *lot) error {
				l.Price = "20.0"
				return nil
			})
			require.NoError(t, err)
			lots.holds(lot{"a", "9.50", 1}, lot{"b", "20.0", 2})
		}
	}},
	{text: "a transaction finds decimals as numbers", with: features{atomicBatch, locks}, check: func(t *trial) {
		c := offers(t)
		t.transact(func(ctx context.Context) error {
			found, err := c.Find(ctx, query.Query{Where: query.Gt("price", 9), OrderBy: []query.Order{query.Asc("price")}, Limit: 4})
			require.Equal(t, "abcd", offerKeys(valuesOf(found)))
			return err
		})
	}},
	{text: "a unique index takes all spellings of a decimal for one value", check: func(t *trial) {
		type tier struct {
			ID    string
			Plan  string `repo:"unique:step"`
			Floor amount `repo:"unique:step"`
		}
		tiers := collectionOf[tier, string](t, "tier")
		tiers.add(&tier{"a", "x", "1.50"}, &tier{"b", "x", "15"}, &tier{"c", "y", "1.5"}, &tier{"d", "x", "-1.5"})
		for range 2 {
			for _, same := range []amount{"1.5", "1.50", "+1.500", "15e-1"} {
				require.ErrorIs(t, tiers.Add(t.ctx, &tier{"e", "x", same}), contracts.ErrDuplicate, same)
				require.ErrorIs(t, tiers.Update(t.ctx, &tier{"c", "x", same}), contracts.ErrDuplicate, same)
				require.ErrorIs(t, tiers.Upsert(t.ctx, &tier{"b", "x", same}), contracts.ErrDuplicate, same)
				require.NoError(t, tiers.Update(t.ctx, &tier{"a", "x", same}))
			}
			tiers = tiers.reopened()
		}
		batch := tiers.Batch().Add(&tier{"f", "x", "7.0"}, &tier{"g", "x", "7"}, &tier{"h", "x", "70"})
		outcome{added: 2, failed: failures{1: contracts.ErrDuplicate}}.check(t)(batch.Save(t.ctx, bestEffort))
	}},
	{text: "a decimal key is one key in any spelling, and sorts as a number", check: func(t *trial) {
		type rate struct {
			ID   amount
			Name string
		}
		rates := collectionOf[rate, amount](t, "rate")
		rates.add(&rate{"120", "high"}, &rate{"9.50", "low"}, &rate{"25", "mid"})
		require.ErrorIs(t, rates.Add(t.ctx, &rate{ID: "9.5"}), contracts.ErrDuplicate)
		require.NoError(t, rates.Upsert(t.ctx, &rate{"25.0", "middle"}))
		require.Equal(t, "low", rates.get("95e-1").Name)
		want := []rate{{"9.5", "low"}, {"25", "middle"}, {"120", "high"}}
		rates.holds(want...)
		require.Equal(t, want, pageThrough(rates, query.Query{Limit: 1}))
		slices.Reverse(want)
		found, err := streamed(t.ctx, rates, query.Query{OrderBy: []query.Order{query.Desc("id")}})
		require.NoError(t, err)
		require.Equal(t, want, found)
		require.NoError(t, rates.DeleteByKey(t.ctx, "1.2e2"))
		rates.lacks("120")
	}},
	{text: "decimals that were stored as plain text are numbers too", check: func(t *trial) {
		type step[V any] struct {
			ID    string
			Floor V `repo:"unique"`
		}
		collectionOf[step[string], string](t, "step").add(&step[string]{"a", "120"}, &step[string]{"b", "1.50"}, &step[string]{"c", "+25"})
		steps := collectionOf[step[amount], string](t, "step")
		for _, same := range []amount{"1.5", "1.50", "25.0", "12e1"} {
			require.ErrorIs(t, steps.Add(t.ctx, &step[amount]{"d", same}), contracts.ErrDuplicate, same)
		}
		require.Equal(t, []step[amount]{{"b", "1.50"}, {"c", "+25"}, {"a", "120"}},
			pageThrough(steps, query.Query{OrderBy: []query.Order{query.Asc("floor")}, Limit: 1}))
	}},
}
