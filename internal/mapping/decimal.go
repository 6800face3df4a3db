package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/decimal"
)

// isDecimal recognises a number among the Valuers that give text, by what comes
// back from Scan. A phone number, a postcode or a version may look like a
// number, but none reads a fraction as one and also refuses all that is none.
func (c valuer) isDecimal(t reflect.Type) bool {
	if c.kind != adapters.KindText && c.kind != adapters.KindBytes {
		return false
	}
	if raw, err := callValue(reflect.New(t).Elem()); err == nil && raw != nil && !decimal.Valid(textOf(reflect.New(t).Elem())) {
		return false
	}
	back := func(text string) string {
		place := reflect.New(t).Elem()
		if c.decode(adapters.Text(text), place) != nil {
			return ""
		}
		return textOf(place)
	}
	keeps := func(text string) bool { return decimal.Compare(back(text), text) == 0 }
	holdsOtherText := slices.ContainsFunc([]string{"abc", "1.2.3", "1-2"}, func(text string) bool {
		return back(text) != "" && !decimal.Valid(back(text))
	})
	switch {
	case holdsOtherText:
		return false
	case !keeps("120"): // an amount may insist on its places
		return slices.ContainsFunc(fixedPlaces, func(n int) bool { return keeps(withPlaces("120", n)) && keeps(withPlaces("-0.5", n)) })
	}
	if keeps("12.5") { // one without a sign must show that it is no major and minor version
		return keeps("-0.5") || back("12.50") == back("12.5")
	}
	huge := strings.Repeat("9", 30) // a whole number is stored as text only if it needs the room
	return keeps(huge) && back("0120") == "120"
}

// decodeDecimal also reads a spelling that the type's Scan does not know.
func (c valuer) decodeDecimal(v adapters.Value, place reflect.Value) error {
	err := c.decode(v, place)
	if err == nil {
		return nil
	}
	plain := decimal.Canonical(v.Text())
	for _, n := range slices.Concat([]int{0}, fixedPlaces) {
		if place.SetZero(); c.decode(adapters.Text(withPlaces(plain, n)), place) == nil {
			return nil
		}
	}
	return err
}

// fixedPlaces are the numbers of places that an amount may insist on.
var fixedPlaces = []int{2, 3, 4}

// withPlaces pads a number in the canonical spelling to at least n places. It leaves other text as it is.
func withPlaces(plain string, n int) string {
	whole, fraction, _ := strings.Cut(plain, ".")
	if len(fraction) >= n || !decimal.Valid(whole+".0") {
		return plain
	}
	return whole + "." + fraction + strings.Repeat("0", n-len(fraction))
}

// withText returns a value of the codec's kind, which is text or bytes.
func (c *codec) withText(text string) adapters.Value {
	if c.kind == adapters.KindBytes {
		return adapters.Bytes([]byte(text))
	}
	return adapters.Text(text)
}

// DecimalOperand is Operand for a comparison with a decimal column. It takes any
// number, or the text of one, and gives it in the canonical spelling. A float is
// the decimal that it prints as.
func (m *Mapping) DecimalOperand(column int, value any) (adapters.Value, error) {
	f := &m.fields[column]
	v, err := f.decimalOperand(reflect.Indirect(reflect.ValueOf(value)))
	return v, f.badOperand(value, err)
}

func (f *field) decimalOperand(given reflect.Value) (adapters.Value, error) {
	if !given.IsValid() {
		return adapters.Value{}, nil
	}
	c, err := codecFor(given.Type())
	if err != nil {
		return adapters.Value{}, f.wrongOperand()
	}
	v, err := c.encode(given)
	if err != nil || v.IsNull() {
		return v, err
	}
	text := v.Text()
	switch kind := v.Kind(); {
	case c.float32:
		text = strconv.FormatFloat(v.Float(), 'g', -1, 32)
	case kind == adapters.KindInt, kind == adapters.KindFloat:
		text = v.String()
	case kind != adapters.KindText && kind != adapters.KindBytes:
		return v, f.wrongOperand()
	}
	switch {
	case !decimal.Valid(text):
		return v, errors.New("is not a decimal number")
	case !decimal.InRange(text):
		return v, fmt.Errorf("is past the limit of %d digits before the point and %d after", decimal.MaxBefore, decimal.MaxAfter)
	}
	return f.withText(decimal.Canonical(text)), nil
}

// Respelled returns a copy of the mapping that encodes the decimals of some
// columns, in entities and in keys, as spell gives them. The copy has steps of its own.
func (m *Mapping) Respelled(columns []int, spell func(column int, text string) (string, error)) *Mapping {
	respelled := *m
	respelled.fields = slices.Clone(m.fields)
	for i := range respelled.fields {
		respelled.fields[i].giveGrain()
	}
	for _, column := range columns {
		own := m.fields[column].codec
		respelled.fields[column].encode = func(place reflect.Value) (adapters.Value, error) {
			v, err := own.encode(place)
			if err != nil || v.IsNull() {
				return v, err
			}
			text, err := spell(column, v.Text())
			return own.withText(text), err
		}
	}
	return &respelled
}
