package record

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/internal/decimal"
)

// withText returns a value of a decimal column's kind.
func withText(c *adapters.Column, text string) adapters.Value {
	if c.Kind == adapters.KindBytes {
		return adapters.Bytes([]byte(text))
	}
	return adapters.Text(text)
}

// decode reads a column's member. A decimal that identifies the record gets its canonical spelling.
func (o *Object) decode(column int) (adapters.Value, error) {
	c := &o.Schema.Columns[column]
	value, err := decode(c, o.slots[column].Value)
	if c.Decimal && column < o.Schema.KeyColumns && !value.IsNull() {
		value = withText(c, decimal.Canonical(value.Text()))
	}
	return value, err
}

// isDecimalNumber reports whether a column has its decimal as a JSON number, and not as a string.
func (o *Object) isDecimalNumber(column int) bool {
	return o.Schema.Columns[column].Decimal && o.slots[column].Value != "" && syntax.IsNumber(o.slots[column].Value)
}

// asNumber returns a decimal as a JSON number, if there is one.
func asNumber(text string) (string, bool) {
	n, ok := decimal.Parse(text)
	if !ok || !n.IsFinite() {
		return "", false
	}
	if syntax.Check(text) != nil {
		text = n.String()
	}
	return text, true
}

// Respells reports whether two objects with one key spell a decimal in it differently. It loads them.
func (o *Object) Respells(a, b string) bool {
	for column := range o.Schema.KeyColumns {
		if a == "" || b == "" || !o.Schema.Columns[column].Decimal {
			continue
		}
		o.Load(a)
		first := o.slots[column].Value
		if o.Load(b); !syntax.Equal(first, o.slots[column].Value) {
			return true
		}
	}
	return false
}
