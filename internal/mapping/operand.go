package mapping

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/address"
)

// Operand converts a filter's value to its column's kind. It takes the field's
// type and those that convert without loss; nil in any form gives NULL.
func (m *Mapping) Operand(column int, value any) (adapters.Value, error) {
	f := &m.fields[column]
	v, err := f.operand(reflect.ValueOf(value))
	return v, f.badOperand(value, err)
}

// Has returns the condition that a slice field holds a value, which is converted to an element as by Operand.
func (m *Mapping) Has(column int, value any) (adapters.Condition, error) {
	condition, err := m.fields[column].has(value)
	condition.Column = column
	return condition, err
}

// Argument converts a value that belongs to no column, as a field of its type would store it.
// The error is a phrase that follows the value's name.
func (*Mapping) Argument(value any) (adapters.Value, error) {
	given := reflect.Indirect(reflect.ValueOf(value))
	if !given.IsValid() {
		return adapters.Value{}, nil
	}
	if hasMethods(given.Type(), valuerType) { // unlike a field, it need not be a Scanner too
		raw, err := callValue(given)
		if err != nil {
			return adapters.Value{}, fmt.Errorf("failed in Value: %w", err)
		}
		return driverValue(raw)
	}
	c, err := codecFor(given.Type())
	if err != nil {
		return adapters.Value{}, fmt.Errorf("cannot be bound: %w", err)
	}
	v, err := c.encode(given)
	if c.address && !v.IsNull() { // only a record has it in the quotes of JSON
		v = adapters.Text(address.Unquote(v.Text()))
	}
	return v, err
}

// badOperand words a fault, if there is one.
func (f *field) badOperand(value any, fault error) error {
	if fault == nil {
		return nil
	}
	return fmt.Errorf("%w: the %T value for column %q %w", contracts.ErrInvalid, value, f.column, fault)
}

func (f *field) operand(given reflect.Value) (adapters.Value, error) {
	if given.Kind() == reflect.Pointer {
		given = given.Elem()
	}
	if !given.IsValid() {
		return adapters.Value{}, nil
	}
	if given.Type() == f.typ && f.grain.size() == 0 {
		return f.encode(given)
	}
	c, err := codecFor(given.Type())
	if err != nil {
		return adapters.Value{}, f.wrongOperand()
	}
	v, err := f.operandEncoder(&c)(given)
	switch {
	case err != nil || v.IsNull():
		return v, err
	case f.kind == adapters.KindFloat && (v.Kind() == adapters.KindFloat || v.Kind() == adapters.KindInt):
		return f.floatOperand(v)
	case f.kind == adapters.KindUUID && v.Kind() == adapters.KindText:
		return uuidValue(v.Text())
	case f.address && (c.address && c.prefix == f.prefix || v.Kind() == adapters.KindText):
		return f.addressOperand(v)
	case f.kind != v.Kind(), f.address:
		return v, f.wrongOperand()
	}
	return v, nil
}

func (f *field) wrongOperand() error {
	return fmt.Errorf("has the wrong type: field %s is %v, stored as %v", f.name, f.typ, f.kind)
}

// addressOperand takes the text of an address or a prefix for that value.
func (f *field) addressOperand(v adapters.Value) (adapters.Value, error) {
	if v.Kind() == adapters.KindText {
		v = adapters.JSON(address.Quote(v.Text()))
	}
	place := reflect.New(f.typ).Elem()
	if err := f.set(v, place); err != nil {
		return v, fmt.Errorf("is no %v: %w", pointee(f.typ), err)
	}
	return f.encode(place)
}

// floatOperand rounds a number as its field would, so that Eq(0.1) finds a float32 of 0.1.
func (f *field) floatOperand(v adapters.Value) (adapters.Value, error) {
	number := v.Float()
	if v.Kind() == adapters.KindInt {
		if number = float64(v.Int()); number >= 1<<63 || int64(number) != v.Int() {
			return v, fmt.Errorf("is %v, which a float cannot hold exactly", v)
		}
	}
	if !f.float32 {
		return adapters.Float(number), nil
	}
	rounded := float64(float32(number))
	if !survivesRounding(number, rounded) {
		return v, errors.New("is out of the range of a float32")
	}
	return adapters.Float(rounded), nil
}
