package undo_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/undo"
)

type (
	order struct {
		ID       int64
		Customer string
	}
	line struct {
		ID, OrderID, LastOrder, Owner int64
		Parent                        *int64
		Rate                          float64
	}
	entry struct {
		ID, OrderID int64
		Amount      int64 `concurrency:"payment"`
	}
)

// attempt plays the write path.
type attempt struct {
	log     undo.Log
	refused bool
}

func (a *attempt) write(c *collection.Collection, entity any) {
	a.refused = a.log.CheckRepeat(c, entity) != nil || a.refused
}

func (a *attempt) insert(c *collection.Collection, entity any, key int64) {
	a.write(c, entity)
	a.log.WroteBack(c, &adapters.Op{Schema: c.Schema, Action: adapters.Insert, Record: record(key)}, entity)
}

// allowed reports whether a second attempt may do what it does after the first.
func allowed(t *testing.T, first, second func(*attempt)) bool {
	var attempts undo.Attempts
	var one, two attempt
	attempts.Begin(&one.log)
	first(&one)
	require.NoError(t, attempts.End(&one.log, contracts.ErrConflict))
	attempts.Begin(&two.log)
	second(&two)
	return !two.refused
}

func TestANumberThatKeepsStepWithAKeyCountsAsAReferenceOnlyIfItsFieldMayBeOne(t *testing.T) {
	orders, lines, entries := bind[order](t), bind[line](t), bind[entry](t)
	fresh, stored, paid := &line{}, &line{ID: 9}, &entry{}
	for name, c := range map[string]struct {
		entity   any
		set      func(int64)
		from, to int64
		want     bool
	}{
		"named as a key":           {stored, func(n int64) { stored.OrderID = n }, 1, 2, true},
		"named after the type":     {stored, func(n int64) { stored.LastOrder = n }, 1, 2, true},
		"of a stored struct":       {stored, func(n int64) { stored.Owner = n }, 5, 6, false},
		"of a new struct":          {fresh, func(n int64) { fresh.Owner = n }, 5, 6, true},
		"counted up from zero":     {fresh, func(n int64) { fresh.Owner = n }, 1, 2, false},
		"that starts as NULL":      {fresh, func(n int64) { fresh.Parent = &n }, 1, 2, true},
		"with a fraction":          {fresh, func(n int64) { fresh.Rate = float64(n) }, 5, 6, false},
		"of a payment":             {paid, func(n int64) { paid.Amount = n }, 5, 6, false},
		"named as a payment's key": {paid, func(n int64) { paid.OrderID = n }, 5, 6, true},
	} {
		run := func(key int64) func(*attempt) {
			return func(a *attempt) {
				a.insert(orders, &order{}, key)
				if c.set(key); c.entity == paid {
					a.write(entries, c.entity)
				} else {
					a.write(lines, c.entity)
				}
			}
		}
		assert.Equal(t, c.want, allowed(t, run(c.from), run(c.to)), name)
	}
}

func TestAReferenceFollowsOnlyTheKeyThatWasGeneratedForItsOwnEntity(t *testing.T) {
	orders, notes, lines := bind[order](t), bind[note](t), bind[line](t)
	ann, bob, l := &order{Customer: "ann"}, &order{Customer: "bob"}, &line{}
	refer := func(a *attempt, key int64) {
		l.OrderID = key
		a.write(lines, l)
	}
	// add inserts the orders with the keys from first on, and refers to that.
	add := func(first, referred int64, list ...*order) func(*attempt) {
		return func(a *attempt) {
			for i, o := range list {
				a.insert(orders, o, first+int64(i))
			}
			refer(a, referred)
		}
	}
	anew := func(customer string) *order { return &order{Customer: customer} }
	for name, c := range map[string]struct {
		first, second func(*attempt)
		want          bool
	}{
		"the same struct in another place": {add(1, 1, ann, bob), add(3, 4, bob, ann), true},
		"another struct in its place":      {add(1, 1, ann, bob), add(3, 3, bob, ann), false},
		"a new struct ahead of it":         {add(1, 1, ann), add(3, 3, anew("ann"), ann), false},
		"a new struct in its place":        {add(1, 1, anew("at noon")), add(3, 3, anew("at one")), true},
		"a new struct with its contents":   {add(1, 1, anew("ann"), anew("bob")), add(3, 4, anew("bob"), anew("ann")), true},
		"a new struct with neither":        {add(1, 1, anew("ann"), anew("bob")), add(3, 4, anew("ann"), anew("bob")), false},
		"keys of the application":          {add(1, 1, &order{ID: 1}), add(2, 2, &order{ID: 2}), false},
		"a key of another collection":      {add(1, 1, anew("")), func(a *attempt) { a.insert(notes, &note{}, 2); refer(a, 2) }, false},
		"a key that came after the write":  {func(a *attempt) { refer(a, 1); a.insert(orders, ann, 1) }, add(2, 2, ann), false},
	} {
		assert.Equal(t, c.want, allowed(t, c.first, c.second), name)
	}
}
