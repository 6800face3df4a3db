package conformance

import (
	"math"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// product is what queries are asked of. Keys are single letters, so that an answer is a word.
type product struct {
	ID    string
	Name  *string `repo:"index"`
	Stock *int64
	Shelf int `repo:"index"`
}

func products(t *trial) collection[product, string] {
	t.Helper()
	c := collectionOf[product, string](t, "product")
	c.add(
		&product{"h", new(`a\b`), nil, 2},
		&product{"a", new("apple"), new(int64(10)), 1},
		&product{"d", new(""), new(int64(0)), 2},
		&product{"c", nil, new(int64(-5)), 1},
		&product{"g", new("a_b*[?"), new(int64(10)), 1},
		&product{"b", new("Apple"), new(int64(2)), 2},
		&product{"f", new("100%"), nil, 2},
		&product{"e", new("éclair"), new(int64(10)), 1},
		&product{"i", nil, nil, 1},
	)
	return c
}

func word(found []product) string {
	var keys strings.Builder
	for _, p := range found {
		keys.WriteString(p.ID)
	}
	return keys.String()
}

// answer is a filter and the keys of the products that match it.
type answer struct {
	where query.Filter
	keys  string
}

// checkAnswers checks each filter, and that its Not matches exactly the rest.
func checkAnswers(t *trial, answers ...answer) {
	c := products(t)
	all := word(c.all())
	for _, a := range answers {
		rest := strings.Map(func(key rune) rune {
			if strings.ContainsRune(a.keys, key) {
				return -1
			}
			return key
		}, all)
		for _, want := range []answer{a, {query.Not(a.where), rest}} {
			assert.Equal(t, want.keys, word(c.find(query.Query{Where: want.where})), "Find %v", want.where)
			assert.Equal(t, len(want.keys), c.count(want.where), "Count %v", want.where)
		}
	}
}

var filterRules = []rule{
	{text: "a comparison never matches NULL and Not is its exact complement", check: func(t *trial) {
		checkAnswers(t,
			answer{query.Eq("stock", 10), "aeg"},
			answer{query.Ne("stock", 10), "bcdfhi"},
			answer{query.Lt("stock", 2), "cd"},
			answer{query.Le("stock", 2), "bcd"},
			answer{query.Gt("stock", 2), "aeg"},
			answer{query.Ge("stock", 2), "abeg"},
			answer{query.IsNull("name"), "ci"},
			answer{query.Eq("name", nil), "ci"},
			answer{query.Eq("name", ""), "d"})
	}},
	{text: "In matches any of its values and with none matches nothing", check: func(t *trial) {
		many := make([]any, 1<<16)
		for i := range many {
			many[i] = i + 1
		}
		checkAnswers(t,
			answer{query.In("stock", 2, 0, 2, 99), "bd"},
			answer{query.NotIn("stock", 10), "bcdfhi"},
			answer{query.In("name", "apple", `a\b`, "NULL", ""), "adh"},
			answer{query.In("id"), ""})
		require.Equal(t, 4, collectionOf[product, string](t, "product").count(query.In("stock", many...)))
	}},
	{text: "And and Or combine in two-valued logic", check: func(t *trial) {
		stocked, named := query.Gt("stock", 0), query.Lt("name", "b")
		checkAnswers(t,
			answer{query.All(), "abcdefghi"},
			answer{query.And(), "abcdefghi"},
			answer{query.Or(), ""},
			answer{query.And(stocked, named), "abg"},
			answer{query.Or(stocked, named), "abdefgh"},
			answer{query.And(query.Eq("shelf", 2), query.Or(stocked, query.Not(named))), "b"},
			answer{query.Or(query.And(query.Not(stocked), query.Not(named)), query.Eq("id", "a")), "aci"})
	}},
	{text: "text matching is literal and case-sensitive", check: func(t *trial) {
		checkAnswers(t,
			answer{query.Eq("name", "apple"), "a"},
			answer{query.Eq("name", "apple "), ""},
			answer{query.HasPrefix("name", "A"), "b"},
			answer{query.HasPrefix("name", "a_"), "g"},
			answer{query.HasPrefix("name", `a\`), "h"},
			answer{query.HasPrefix("name", "é"), "e"},
			answer{query.HasPrefix("name", "%"), ""},
			answer{query.HasPrefix("name", "pple"), ""},
			answer{query.HasPrefix("name", ""), "abdefgh"},
			answer{query.Contains("name", ""), "abdefgh"},
			answer{query.Contains("name", "pp"), "ab"},
			answer{query.Contains("name", "PP"), ""},
			answer{query.Contains("name", "____"), ""},
			answer{query.Contains("name", "%"), "f"},
			answer{query.Contains("name", `\`), "h"},
			answer{query.Contains("name", "*[?"), "g"},
			answer{query.Contains("name", "' OR ''='"), ""})
	}},
	{text: "values of every kind compare and sort in their natural order", check: func(t *trial) {
		checkAscending(t, "bool", false, true)
		checkAscending[int64](t, "integer", math.MinInt64, -1, 9, 10, 1<<53, 1<<53+1)
		checkAscending[float32](t, "float32", -1, 0.1, 0.3)
		checkAscending(t, "float64", -math.MaxFloat64, -0.5, 0, 0.1, 2, 10)
		checkAscending(t, "text", "", "10", "9", "B", "_", "a", "a b", "ab", "é", "\uffff", "😀")
		checkAscending(t, "bytes", []byte{}, []byte{0}, []byte{0, 0}, []byte{0x7f}, []byte{0xfb}, []byte{0xff})
		checkAscending(t, "uuid", uuid.Nil, uuid.UUID{0x7f}, uuid.UUID{0xa0})
	}},
	{text: "times compare as instants", check: func(t *trial) {
		noon := time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)
		checkAscending(t, "time", time.Time{}, time.Unix(-1, 0),
			noon.In(time.FixedZone("", 14*3600)),
			noon.Add(time.Microsecond),
			noon.Add(time.Second/2).In(time.FixedZone("", -12*3600)),
			noon.Add(time.Second))
	}},
	{text: "an unknown column or a value of the wrong type is ErrInvalid and is named", check: func(t *trial) {
		c := products(t)
		for named, q := range map[string]query.Query{
			"colour": {Where: query.Eq("colour", "red")},
			"weight": {OrderBy: []query.Order{query.Asc("weight")}},
			"stock":  {Where: query.Or(query.All(), query.Eq("stock", "10"))},
			"shelf":  {Where: query.Contains("shelf", "1")},
		} {
			_, err := c.Find(t.ctx, q)
			require.ErrorIs(t, err, contracts.ErrInvalid)
			require.Contains(t, strings.ToLower(err.Error()), named)
		}
	}},
}

// checkAscending checks comparisons and ordering on values that are given in ascending order.
func checkAscending[V any](t *trial, name string, values ...V) {
	boxes := collectionOf[box[V], int](t, name)
	batch := boxes.Batch()
	for i, value := range values {
		batch = batch.Add(&box[V]{len(values) - i, value})
	}
	boxes.save(batch, bestEffort)
	for i, b := range pageThrough(boxes, query.Query{OrderBy: []query.Order{query.Asc("value")}, Limit: 2}) {
		require.Equal(t, len(values)-i, b.ID, "%s: %v is out of place", name, b.Value)
	}
	for i, value := range values {
		require.Equal(t, i, boxes.count(query.Lt("value", value)), "%s: less than %v", name, value)
		require.Equal(t, 1, boxes.count(query.Eq("value", value)), "%s: equal to %v", name, value)
	}
	require.Equal(t, 2, boxes.count(query.In("value", values[0], values[len(values)-1])), name)
}
