package query

// Column is the stored name of a column whose values have type V.
// With it the compiler checks the values of a filter:
//
//	const Balance query.Column[int64] = "balance"
//
//	query.Query{Where: Balance.Ge(1000), OrderBy: []query.Order{Balance.Desc()}}
type Column[V any] string

// Eq is [Eq] on the column.
func (c Column[V]) Eq(value V) Filter { return Eq(string(c), value) }

// Ne is [Ne] on the column.
func (c Column[V]) Ne(value V) Filter { return Ne(string(c), value) }

// Lt is [Lt] on the column.
func (c Column[V]) Lt(value V) Filter { return Lt(string(c), value) }

// Le is [Le] on the column.
func (c Column[V]) Le(value V) Filter { return Le(string(c), value) }

// Gt is [Gt] on the column.
func (c Column[V]) Gt(value V) Filter { return Gt(string(c), value) }

// Ge is [Ge] on the column.
func (c Column[V]) Ge(value V) Filter { return Ge(string(c), value) }

// In is [In] on the column.
func (c Column[V]) In(values ...V) Filter {
	list := make([]any, len(values)) // as a []V, values of type uint8 would be taken for one []byte
	for i, value := range values {
		list[i] = value
	}
	return In(string(c), list...)
}

// NotIn matches wherever [Column.In] does not.
func (c Column[V]) NotIn(values ...V) Filter { return Not(c.In(values...)) }

// IsNull is [IsNull] on the column.
func (c Column[V]) IsNull() Filter { return IsNull(string(c)) }

// Asc is [Asc] on the column.
func (c Column[V]) Asc() Order { return Asc(string(c)) }

// Desc is [Desc] on the column.
func (c Column[V]) Desc() Order { return Desc(string(c)) }
