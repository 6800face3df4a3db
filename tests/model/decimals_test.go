package model

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/cockroachdb/apd/v3"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestDecimalsFilterSortAndCollideAsNumbers(t *testing.T) {
	t.Run("new collection", decimalsIn(false))
	t.Run("text that another program wrote", decimalsIn(true))
}

// product has decimals of a type that drops trailing zeros, and of one that keeps its spelling.
type product struct {
	ID      int
	Price   decimal.Decimal `repo:"index"`
	Rebate  decimal.NullDecimal
	Serial  *apd.Decimal `repo:"unique"`
	Version int64        `concurrency:"token"`
}

// productText is a product as a program without decimals sees it.
type productText struct {
	ID      int
	Price   string `repo:"index"`
	Rebate  *string
	Serial  *string `repo:"unique"`
	Version int64   `concurrency:"token"`
}

// productRow is the reference's product: the number in each decimal column.
type productRow map[string]number

var decimalColumns = []string{"price", "rebate", "serial"}

func decimalsIn(text bool) func(*testing.T) {
	return func(t *testing.T) {
		storetest.Each(t, func(t *testing.T, url string) {
			var other *subject[productText, int]
			if text {
				other = newSubject[productText, int](t, url)
			}
			s := newSubject[product, int](t, url)
			rapid.Check(t, func(t *rapid.T) {
				c := &catalogue{subject: s, rows: map[int]productRow{}}
				c.fill(t, other)
				for range oneOf(t, "steps", 1, 4, 8, 8) {
					switch oneOf(t, "step", "read", "read", "read", "count", "sum", "write", "write", "delete where", "mutate where") {
					case "read":
						c.read(t)
					case "count":
						c.count(t)
					case "sum":
						c.sum(t)
					case "write":
						c.write(t)
					case "delete where":
						c.deleteWhere(t)
					default:
						c.mutateWhere(t)
					}
				}
				c.same(t, slices.Sorted(maps.Keys(c.rows)), s.all(t))
			})
		})
	}
}

// catalogue is a collection of products and the rows that it should hold.
type catalogue struct {
	subject *subject[product, int]
	rows    map[int]productRow
}

const productCount = 8

// drawNumber often draws a stored value.
func (c *catalogue) drawNumber(t *rapid.T, column string) number {
	if n := c.rows[oneOf(t, "number of row", 0, 0, 0, 0, 1, 2, 3, 4)][column]; n != "" {
		return n
	}
	return drawNumber(t)
}

func (c *catalogue) drawRow(t *rapid.T) productRow {
	row := productRow{}
	for _, column := range decimalColumns {
		if column == "price" || oneOf(t, "has a "+column, true, true, true, false) {
			row[column] = c.drawNumber(t, column)
		}
	}
	return row
}

func (c *catalogue) collides(key int, row productRow) bool {
	for other, stored := range c.rows {
		if other != key && row["serial"] != "" && row["serial"].compare(stored["serial"]) == 0 {
			return true
		}
	}
	return false
}

func (r productRow) product(t *rapid.T, key int) *product {
	p := &product{ID: key, Price: decimal.RequireFromString(string(r["price"]))}
	if r["rebate"] != "" {
		p.Rebate = decimal.NewNullDecimal(decimal.RequireFromString(string(r["rebate"])))
	}
	if r["serial"] != "" {
		p.Serial = new(apd.Decimal)
		require.NoError(t, p.Serial.Scan(string(r["serial"])))
	}
	return p
}

// fill stores the first rows, through the other program if there is one.
func (c *catalogue) fill(t *rapid.T, other *subject[productText, int]) {
	var products []*product
	var texts []*productText
	for key := 1; key <= productCount; key++ {
		row := c.drawRow(t)
		if c.collides(key, row) {
			delete(row, "serial")
		}
		c.rows[key], products = row, append(products, row.product(t, key))
		texts = append(texts, &productText{ID: key, Price: string(row["price"]), Rebate: nullable(string(row["rebate"])), Serial: nullable(string(row["serial"]))})
	}
	t.Logf("rows %v", c.rows)
	if other != nil {
		other.reset(t, texts...)
	} else {
		c.subject.reset(t, products...)
	}
}

// drawOperand draws a number, and the form in which a filter is given it.
func (c *catalogue) drawOperand(t *rapid.T, column string) (number, any) {
	n := c.drawNumber(t, column)
	if r := n.rat(); r.IsInt() && r.Num().IsInt64() && rapid.Bool().Draw(t, "as an integer") {
		return n, r.Num().Int64()
	}
	p := productRow{"price": n, "serial": n}.product(t, 0)
	if column == "serial" {
		return n, p.Serial
	}
	return n, p.Price
}

func (c *catalogue) drawTest(t *rapid.T) filter[productRow] {
	column := oneOf(t, "column", decimalColumns...)
	a, first := c.drawOperand(t, column)
	if oneOf(t, "in", false, false, false, true) {
		b, second := c.drawOperand(t, column)
		operands := slices.Repeat([]any{first, second}, oneOf(t, "repeats", 1, 10)) // a long list is bound in another way
		return filter[productRow]{query.In(column, operands...), func(r *productRow) bool {
			return (*r)[column].compare(a) == 0 || (*r)[column].compare(b) == 0
		}}
	}
	return drawComparison(t, column, first, func(r *productRow) (int, bool) { return (*r)[column].compare(a), (*r)[column] != "" })
}

// drawMatches draws a filter, and returns it with the keys of its rows in order.
func (c *catalogue) drawMatches(t *rapid.T) (query.Filter, []int) {
	f := drawFilter(t, 1, func() filter[productRow] { return c.drawTest(t) })
	return f.Filter, slices.DeleteFunc(slices.Sorted(maps.Keys(c.rows)), func(key int) bool { return !f.matches(new(c.rows[key])) })
}

func (c *catalogue) read(t *rapid.T) {
	where, keys := c.drawMatches(t)
	q, how := query.Query{Where: where, Limit: oneOf(t, "limit", 0, 1, 2, 3)}, oneOf(t, "reading", readings...)
	for range oneOf(t, "orders", 1, 1, 2) {
		q.OrderBy = append(q.OrderBy, query.Order{Column: oneOf(t, "order by", decimalColumns...), Descending: rapid.Bool().Draw(t, "descending")})
	}
	slices.SortStableFunc(keys, func(a, b int) (result int) {
		for _, o := range q.OrderBy {
			x, y := c.rows[a][o.Column], c.rows[b][o.Column]
			if o.Descending {
				x, y = y, x
			}
			result = cmp.Or(result, x.compare(y))
		}
		return result
	})
	if how != "pages" && q.Limit > 0 {
		keys = keys[:min(q.Limit, len(keys))]
	}
	found, err := read(c.subject.owner.Context(), how, c.subject.Repository, q)
	require.NoError(t, err)
	c.same(t, keys, found)
}

func (c *catalogue) count(t *rapid.T) {
	where, keys := c.drawMatches(t)
	n, err := c.subject.Count(c.subject.owner.Context(), where)
	require.NoError(t, err)
	require.Equal(t, len(keys), n)
}

func (c *catalogue) write(t *rapid.T) {
	key, row := rapid.IntRange(1, productCount+2).Draw(t, "key"), c.drawRow(t)
	t.Logf("write %d: %v", key, row)
	w := call[product, int]{op: contracts.OpAdd, key: key, entity: row.product(t, key)}
	w.change = func(p *product) error {
		*p = *w.entity
		return nil
	}
	if c.rows[key] != nil {
		w.op = contracts.OpMutate
	}
	w.op = oneOf(t, "op", w.op, contracts.OpUpsert)
	err := w.by(c.subject.owner.Context(), oneOf(t, "route", routes[:2]...), c.subject) // JSON has no atomic batch
	if c.collides(key, row) {
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		return
	}
	require.NoError(t, err)
	c.rows[key] = row
}

func (c *catalogue) deleteWhere(t *rapid.T) {
	where, keys := c.drawMatches(t)
	result, err := c.subject.DeleteWhere(c.subject.owner.Context(), where, bestEffort)
	require.NoError(t, err)
	require.Equal(t, len(keys), result.Deleted)
	for _, key := range keys {
		delete(c.rows, key)
	}
	c.same(t, slices.Sorted(maps.Keys(c.rows)), c.subject.all(t))
	for range keys {
		c.write(t)
	}
}

func (c *catalogue) mutateWhere(t *rapid.T) {
	where, keys := c.drawMatches(t)
	result, err := c.subject.MutateWhere(c.subject.owner.Context(), where, bestEffort, func(p *product) error {
		p.Rebate = decimal.NewNullDecimal(p.Price)
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, len(keys), result.Updated)
	for _, key := range keys {
		c.rows[key]["rebate"] = c.rows[key]["price"]
	}
}

// same checks that the products are those with the keys, in order, and hold their rows' values exactly.
func (c *catalogue) same(t *rapid.T, keys []int, found []*product) {
	var foundKeys []int
	for _, p := range found {
		foundKeys = append(foundKeys, p.ID)
	}
	require.Equal(t, fmt.Sprint(keys), fmt.Sprint(foundKeys))
	for _, p := range found {
		got := productRow{"price": number(p.Price.String())}
		if p.Rebate.Valid {
			got["rebate"] = number(p.Rebate.Decimal.String())
		}
		if p.Serial != nil {
			got["serial"] = number(p.Serial.String())
		}
		for _, column := range decimalColumns {
			require.Zero(t, got[column].compare(c.rows[p.ID][column]), "the %s of %d is %s", column, p.ID, got[column])
		}
	}
}
