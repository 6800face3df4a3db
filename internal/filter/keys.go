package filter

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// AskedKeys is what a condition asks about keys.
type AskedKeys struct {
	// Named are the whole keys that its equalities spell out.
	Named []NamedKey
	// Unnamed means that the condition may match other keys too, and OnlyKey that it tests no column outside the key.
	Unnamed, OnlyKey bool
}

// IsRange reports whether the condition selects by key alone, without listing all its keys.
func (a AskedKeys) IsRange() bool { return a.Unnamed && a.OnlyKey }

// NamedKey is a key that a condition's equalities name. A NULL in it stands for any value.
type NamedKey struct {
	Key adapters.Key
	// Suffices means that the condition asks nothing more of a record with that key.
	Suffices bool
}

// maxCombinations bounds the keys that lists of values for several columns are multiplied out to.
const maxCombinations = 1 << 16

// KeysAskedFor returns what a condition asks about the schema's keys.
func KeysAskedFor(schema *adapters.Schema, where *adapters.Condition) (asked AskedKeys) {
	width := schema.KeyColumns
	for _, n := range waysToMatch(where, width) {
		if !IsWholeKey(schema, n.Key) {
			asked.Unnamed = true
		} else {
			asked.Named = append(asked.Named, n)
		}
	}
	asked.OnlyKey = !Tests(where, func(column int) bool { return column >= width })
	return asked
}

// IsWholeKey reports whether some values, in which NULL stands for any, are one key of the schema and nothing more.
func IsWholeKey(schema *adapters.Schema, values adapters.Key) bool {
	return len(values) == schema.KeyColumns && !slices.ContainsFunc(values, adapters.Value.IsNull)
}

// Tests reports whether a condition tests any column that is picked. SQL may test anything, so it always counts.
func Tests(c *adapters.Condition, picked func(column int) bool) bool {
	for i := range c.Conditions {
		if Tests(&c.Conditions[i], picked) {
			return true
		}
	}
	return c.Op == query.OpSQL || (c.Op == query.OpIsNull || len(c.Values) > 0) && picked(c.Column)
}

// TestsOrder reports whether a condition asks if one value is less or greater than another.
func TestsOrder(c adapters.Condition) bool {
	return slices.Contains([]query.Op{query.OpLt, query.OpLe, query.OpGt, query.OpGe}, c.Op) || slices.ContainsFunc(c.Conditions, TestsOrder)
}

// waysToMatch multiplies out a condition's equalities on the key's columns.
func waysToMatch(c *adapters.Condition, width int) (ways []NamedKey) {
	switch {
	case c.Op == query.OpOr:
		for i := range c.Conditions {
			ways = append(ways, waysToMatch(&c.Conditions[i], width)...)
		}
	case c.Op == query.OpAnd:
		ways = []NamedKey{{Suffices: true}}
		for i := range c.Conditions {
			ways = combine(ways, waysToMatch(&c.Conditions[i], width))
		}
	case (c.Op == query.OpEq || c.Op == query.OpIn) && c.Column < width:
		for _, v := range c.Values {
			key := make(adapters.Key, width)
			key[c.Column] = v
			ways = append(ways, NamedKey{key, true})
		}
	default:
		ways = []NamedKey{{Suffices: c.Op == query.OpAll}}
	}
	return ways
}

// combine returns the ways to match two conditions at once.
func combine(these, those []NamedKey) (ways []NamedKey) {
	if len(these) > 1 && len(those) > 1 && len(these)*len(those) > maxCombinations {
		those = []NamedKey{{}}
	}
	for _, a := range these {
		for _, b := range those {
			if key, agree := merge(a.Key, b.Key); agree {
				ways = append(ways, NamedKey{key, a.Suffices && b.Suffices})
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

// Holds returns the condition that a column holds exactly a value, which may be NULL.
func Holds(column int, v adapters.Value) adapters.Condition {
	if v.IsNull() {
		return adapters.Condition{Op: query.OpIsNull, Column: column}
	}
	return adapters.Condition{Op: query.OpEq, Column: column, Values: []adapters.Value{v}}
}

// HasKey returns the condition that a record has a key.
func HasKey(key adapters.Key) adapters.Condition {
	all := make([]adapters.Condition, len(key))
	for column, v := range key {
		all[column] = Holds(column, v)
	}
	if len(all) == 1 {
		return all[0]
	}
	return adapters.Condition{Op: query.OpAnd, Conditions: all}
}
