package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/repokit/repokit/adapters"
)

// These are the values of pgtype.BoundType.
const inclusive, exclusive, unbounded, emptyRange = 'i', 'e', 'U', 'E'

// rangeEnds names the fields of a pgtype.Range, and gives the brackets of an end that is inclusive or is not.
var rangeEnds = [2]struct{ value, bound, closed, open string }{{"Lower", "LowerType", "[", "("}, {"Upper", "UpperType", "]", ")"}}

// isRange recognises pgx's pgtype.Range, which is no Valuer.
func isRange(t reflect.Type) bool {
	return t.PkgPath() == "github.com/jackc/pgx/v5/pgtype" && strings.HasPrefix(t.Name(), "Range[")
}

// boundsOf returns the [adapters.Column.Bounds] of a type that passes isRange, or nil for nil.
func boundsOf(t reflect.Type) *adapters.Elements {
	if t == nil {
		return nil
	}
	lower, _ := t.FieldByName(rangeEnds[0].value)
	end, err := codecFor(lower.Type)
	if err != nil {
		return nil
	}
	b := bounds{t, end}
	return &adapters.Elements{Column: end.describe(maxDimensions), Split: b.split, Join: b.join}
}

// bounds converts between the JSON of a range and its parts.
type bounds struct {
	typ reflect.Type
	end codec
}

func (b bounds) split(whole adapters.Value) ([]adapters.Value, error) {
	place := reflect.New(b.typ).Elem()
	if err := decodeJSON(whole, place); err != nil || !place.FieldByName("Valid").Bool() {
		return nil, err
	}
	parts, brackets := make([]adapters.Value, 3), ""
	for i, end := range rangeEnds {
		bound := place.FieldByName(end.bound).Uint()
		switch bound {
		case emptyRange:
			return []adapters.Value{adapters.Text("empty")}, nil
		case unbounded:
			brackets += end.open
			continue
		case inclusive:
			brackets += end.closed
		case exclusive:
			brackets += end.open
		default:
			return nil, fmt.Errorf("%s is not set", end.bound)
		}
		v, err := b.end.encode(place.FieldByName(end.value))
		if err == nil && v.IsNull() {
			err = errors.New("is NULL, and its bound is not Unbounded")
		}
		if err != nil {
			return nil, fmt.Errorf("%s %w", end.value, err)
		}
		parts[1+i] = v
	}
	parts[0] = adapters.Text(brackets)
	return parts, nil
}

func (b bounds) join(parts []adapters.Value) (adapters.Value, error) {
	place := reflect.New(b.typ).Elem()
	if len(parts) == 0 {
		return encodeJSON(place)
	}
	place.FieldByName("Valid").SetBool(true)
	for i, end := range rangeEnds {
		bound := place.FieldByName(end.bound)
		switch {
		case len(parts) == 1:
			bound.SetUint(emptyRange)
			continue
		case parts[1+i].IsNull():
			bound.SetUint(unbounded)
			continue
		case strings.Contains(parts[0].Text(), end.closed):
			bound.SetUint(inclusive)
		default:
			bound.SetUint(exclusive)
		}
		if err := b.end.set(parts[1+i], place.FieldByName(end.value)); err != nil {
			return adapters.Value{}, fmt.Errorf("%s: %w", end.value, err)
		}
	}
	return encodeJSON(place)
}
