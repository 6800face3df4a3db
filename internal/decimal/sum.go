package decimal

import (
	"maps"
	"math/big"
	"slices"
	"strconv"
)

// Sum adds numbers exactly. The zero Sum is 0.
type Sum struct {
	// byPlaces has a subtotal of digits for each number of places after the point, so that adding never rescales.
	byPlaces map[int64]*big.Int
	// beyond is zero until a number that is not finite has been added.
	beyond class
	term   big.Int
}

// Add adds the number that a text spells. It reports false, and adds nothing, unless the text is [InRange].
func (s *Sum) Add(text string) bool {
	n, ok := Parse(text)
	before, after := n.Places()
	switch {
	case !ok || before > MaxBefore || after > MaxAfter:
		return false
	case n.IsZero():
	case n.IsFinite():
		s.addDigits(n, after)
	case s.beyond == zero || s.beyond == n.class:
		s.beyond = n.class
	default:
		s.beyond = notANumber
	}
	return true
}

func (s *Sum) addDigits(n Number, places int64) {
	if s.byPlaces == nil {
		s.byPlaces = map[int64]*big.Int{}
	}
	subtotal := s.byPlaces[places]
	if subtotal == nil {
		subtotal = new(big.Int)
		s.byPlaces[places] = subtotal
	}
	if s.term.SetString(n.digits, 10); n.class == negative {
		s.term.Neg(&s.term)
	}
	subtotal.Add(subtotal, &s.term)
}

// String returns the sum in the canonical spelling.
func (s *Sum) String() string {
	if s.beyond != zero {
		return Number{class: s.beyond}.String()
	}
	total, scale := new(big.Int), int64(-MaxBefore)
	for _, places := range slices.Sorted(maps.Keys(s.byPlaces)) {
		if total.Sign() != 0 {
			total.Mul(total, new(big.Int).Exp(big.NewInt(10), big.NewInt(places-scale), nil))
		}
		total.Add(total, s.byPlaces[places])
		scale = places
	}
	return Canonical(total.String() + "e" + strconv.FormatInt(-scale, 10))
}
