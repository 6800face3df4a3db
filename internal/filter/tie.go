package filter

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/decimal"
)

// MayTie reports whether an adapter may give two records one place in an ordering.
func MayTie(schema *adapters.Schema, ordering []adapters.Order, a, b adapters.Record) bool {
	return !slices.ContainsFunc(ordering, func(order adapters.Order) bool {
		x, y := a[order.Column], b[order.Column]
		sameNumber := MaySortAsNumber(x) && MaySortAsNumber(y) && decimal.Compare(x.Text(), y.Text()) == 0
		// Even under native comparison, keys that differ do not tie.
		sameLetters := schema.NativeComparison && order.Column >= schema.KeyColumns && x.Kind() == adapters.KindText && strings.EqualFold(x.Text(), y.Text())
		return x != y && !sameNumber && !sameLetters
	})
}
