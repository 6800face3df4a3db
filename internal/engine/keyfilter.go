package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// askedKeys is what a filter asks about keys.
type askedKeys struct {
	named []namedKey
	// unnamed means that it may match other keys too, and onlyKey that it tests nothing else.
	unnamed, onlyKey bool
}

func (a askedKeys) isRange() bool { return a.unnamed && a.onlyKey }

// namedKey is one way to match a filter: to have these values in the key, where they are not NULL.
type namedKey struct {
	key      adapters.Key
	suffices bool // else the filter asks for more
}

// maxCombinations bounds the keys that lists of values for several columns are multiplied out to.
const maxCombinations = 1 << 16

func (c *Collection) keysAskedFor(where *adapters.Condition) (asked askedKeys) {
	width := c.schema.KeyColumns
	for _, n := range waysToMatch(where, width) {
		if n.key == nil || slices.ContainsFunc(n.key, adapters.Value.IsNull) {
			asked.unnamed = true
		} else {
			asked.named = append(asked.named, n)
		}
	}
	asked.onlyKey = testsOnlyKey(where, width)
	return asked
}

func testsOnlyKey(c *adapters.Condition, width int) bool {
	for i := range c.Conditions {
		if !testsOnlyKey(&c.Conditions[i], width) {
			return false
		}
	}
	return c.Column < width
}

func testsOrder(c adapters.Condition) bool {
	return slices.Contains([]query.Op{query.OpLt, query.OpLe, query.OpGt, query.OpGe}, c.Op) || slices.ContainsFunc(c.Conditions, testsOrder)
}

// waysToMatch multiplies out a condition's equalities on the key's columns.
func waysToMatch(c *adapters.Condition, width int) (ways []namedKey) {
	switch {
	case c.Op == query.OpOr:
		for i := range c.Conditions {
			ways = append(ways, waysToMatch(&c.Conditions[i], width)...)
		}
	case c.Op == query.OpAnd:
		ways = []namedKey{{suffices: true}}
		for i := range c.Conditions {
			ways = combine(ways, waysToMatch(&c.Conditions[i], width))
		}
	case (c.Op == query.OpEq || c.Op == query.OpIn) && c.Column < width:
		for _, v := range c.Values {
			key := make(adapters.Key, width)
			key[c.Column] = v
			ways = append(ways, namedKey{key, true})
		}
	default:
		ways = []namedKey{{suffices: c.Op == query.OpAll}}
	}
	return ways
}

// combine returns the ways to match two conditions at once.
func combine(these, those []namedKey) (ways []namedKey) {
	if len(these) > 1 && len(those) > 1 && len(these)*len(those) > maxCombinations {
		those = []namedKey{{}}
	}
	for _, a := range these {
		for _, b := range those {
			if key, agree := merge(a.key, b.key); agree {
				ways = append(ways, namedKey{key, a.suffices && b.suffices})
			}
		}
	}
	return ways
}

func merge(a, b adapters.Key) (key adapters.Key, agree bool) {
	if a == nil {
		return b, true
	}
	key = slices.Clone(a)
	for i, v := range b {
		switch {
		case key[i].IsNull():
			key[i] = v
		case !v.IsNull() && v != key[i]:
			return nil, false
		}
	}
	return key, true
}
