package mapping

import (
	"fmt"
	"reflect"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
)

// Number is a variable of the application's that is to take a sum. Its type is any that a field of numbers may have.
type Number struct {
	place reflect.Value
	codec codec
}

// NumberAt returns the variable that a pointer points to.
func NumberAt(pointer any) *Number {
	place := reflect.ValueOf(pointer).Elem()
	c, _ := codecFor(place.Type()) // a type without a codec suits no column
	return &Number{place, c}
}

// Suits returns ErrInvalid unless the variable can take sums of a column of numbers.
func (n *Number) Suits(column *adapters.Column) error {
	switch {
	case n.codec.decimal, n.codec.kind == adapters.KindFloat:
		return nil
	case n.codec.kind != adapters.KindInt:
		return fmt.Errorf("%w: %v is no integer, float or decimal, so it cannot take the sum of column %s", contracts.ErrInvalid, n.place.Type(), column.Name)
	case column.Kind != adapters.KindInt:
		return fmt.Errorf("%w: column %s may hold fractions, which %v cannot; sum it as a decimal or a float", contracts.ErrInvalid, column.Name, n.place.Type())
	}
	return nil
}

// Set gives the variable a number in the canonical spelling, or returns ErrInvalid. Only a float is rounded.
func (n *Number) Set(text string) error {
	if !n.set(text) {
		n.place.SetZero()
		return fmt.Errorf("%w: the sum %.100s overflows %v", contracts.ErrInvalid, text, n.place.Type())
	}
	return nil
}

func (n *Number) set(text string) bool {
	c, place := &n.codec, n.place
	switch {
	case c.decimal:
		if c.set(c.withText(text), place) != nil {
			return false
		}
		kept, err := c.encode(place) // a type of limited precision may round without saying so
		return err == nil && (decimal.Compare(kept.Text(), text) == 0 || kept.IsNull() && text == "0")
	case c.kind == adapters.KindFloat:
		bits := 64
		if c.float32 {
			bits = 32
		}
		f, err := strconv.ParseFloat(text, bits)
		return err == nil && c.set(adapters.Float(f), place) == nil
	case place.CanUint() && !hasMethods(place.Type(), scannerType): // a sum may pass 2^63, which no stored value does
		u, err := strconv.ParseUint(text, 10, place.Type().Bits())
		place.SetUint(u)
		return err == nil
	}
	i, err := strconv.ParseInt(text, 10, 64)
	if err != nil || c.set(adapters.Int(i), place) != nil {
		return false
	}
	kept, err := c.encode(place)
	return err == nil && kept.Int() == i
}
