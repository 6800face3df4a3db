package filter

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// Questions returns what a condition asks about: one record for each way in which its
// equalities can hold, with NULL in the columns that they leave open. A record that has
// the whole key ends there. ok is false if there may be more than limit of them.
// EqFold is an equality with its text in lower case, so all spellings ask one question.
func Questions(schema *adapters.Schema, where *adapters.Condition, limit int) (questions []adapters.Key, ok bool) {
	ways, ok := equalities(schema, where, limit)
	for _, way := range ways {
		if key := way[:schema.KeyColumns]; IsWholeKey(schema, key) {
			way = key
		}
		questions = appendNew(questions, way)
	}
	return questions, ok
}

func equalities(schema *adapters.Schema, c *adapters.Condition, limit int) (ways []adapters.Key, ok bool) {
	width := len(schema.Columns)
	if c.Op == query.OpEq || c.Op == query.OpIn || c.Op == query.OpEqFold {
		if len(c.Values) > limit {
			return nil, false
		}
		for _, v := range c.Values {
			way := make(adapters.Key, width)
			way[c.Column] = v
			ways = append(ways, way)
		}
		return ways, true
	}
	if c.Op != query.OpOr {
		ways = []adapters.Key{make(adapters.Key, width)}
	}
	for i := 0; i < len(c.Conditions) && c.Op != query.OpNot; i++ {
		operand, ok := equalities(schema, &c.Conditions[i], limit)
		if c.Op == query.OpAnd {
			ways, operand = nil, allMerged(schema, ways, operand)
		}
		for _, way := range operand {
			if ways = appendNew(ways, way); len(ways) > limit {
				return nil, false
			}
		}
		if !ok {
			return nil, false
		}
	}
	return ways, true
}

func allMerged(schema *adapters.Schema, these, those []adapters.Key) (ways []adapters.Key) {
	for _, a := range these {
		for _, b := range those {
			way, agree := merge(a, b)
			if !agree { // an Eq and an EqFold can both hold, though their texts differ in case
				way, agree = merge(allLowered(a), allLowered(b))
			}
			if !agree && schema.NativeComparison { // only the adapter can tell whether the values differ
				way, agree = a, true
			}
			if agree {
				ways = append(ways, way)
			}
		}
	}
	return ways
}

func allLowered(way adapters.Key) adapters.Key {
	lower := make(adapters.Key, len(way))
	for i, v := range way {
		lower[i] = lowered(v)
	}
	return lower
}

func appendNew(list []adapters.Key, way adapters.Key) []adapters.Key {
	if slices.ContainsFunc(list, func(known adapters.Key) bool { return slices.Equal(known, way) }) {
		return list
	}
	return append(list, way)
}
