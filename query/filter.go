package query

// Filter is a condition on an entity. Build one with the functions of this
// package; the fields are there to be read.
//
// Logic is two-valued: a comparison with a NULL column is false, and [Not] is
// the exact complement, so [Ne] matches NULL.
type Filter struct {
	Op      Op
	Column  string   // the column that a comparison tests
	Values  []any    // what it is compared with; for OpSQL, the fragment and then its arguments
	Filters []Filter // the operands of OpAnd, OpOr and OpNot
}

// Op is the test that a [Filter] makes. It is empty in the zero Filter.
type Op string

// The tests, each named after the function that builds it. [Ne] and [NotIn]
// are OpNot around OpEq and OpIn.
const (
	OpAll          Op = "all"
	OpEq           Op = "eq"
	OpLt           Op = "lt"
	OpLe           Op = "le"
	OpGt           Op = "gt"
	OpGe           Op = "ge"
	OpIn           Op = "in"
	OpIsNull       Op = "is null"
	OpHasPrefix    Op = "has prefix"
	OpContains     Op = "contains"
	OpEqFold       Op = "eq fold"
	OpContainsFold Op = "contains fold"
	OpHas          Op = "has"
	OpSQL          Op = "sql"
	OpAnd          Op = "and"
	OpOr           Op = "or"
	OpNot          Op = "not"
)

// All matches every entity.
func All() Filter { return Filter{Op: OpAll} }

// Eq matches where the column equals the value. A nil value matches NULL.
func Eq(column string, value any) Filter { return compare(OpEq, column, value) }

// Ne matches wherever [Eq] does not.
func Ne(column string, value any) Filter { return Not(Eq(column, value)) }

// Lt matches where the column is less than the value.
func Lt(column string, value any) Filter { return compare(OpLt, column, value) }

// Le matches where the column is at most the value.
func Le(column string, value any) Filter { return compare(OpLe, column, value) }

// Gt matches where the column is greater than the value.
func Gt(column string, value any) Filter { return compare(OpGt, column, value) }

// Ge matches where the column is at least the value.
func Ge(column string, value any) Filter { return compare(OpGe, column, value) }

// In matches where the column equals one of the values; with none, it matches
// nothing. One slice, as in In("id", ids), stands for its elements.
func In(column string, values ...any) Filter { return compare(OpIn, column, values...) }

// NotIn matches wherever [In] does not.
func NotIn(column string, values ...any) Filter { return Not(In(column, values...)) }

// IsNull matches where the column is NULL.
func IsNull(column string) Filter { return compare(OpIsNull, column) }

// HasPrefix matches where a text column starts with the text, literally and in the same case.
func HasPrefix(column, text string) Filter { return compare(OpHasPrefix, column, text) }

// Contains matches where a text column holds the text, literally and in the same case.
func Contains(column, text string) Filter { return compare(OpContains, column, text) }

// EqFold matches where a text column equals the text, once both are put in lower
// case as by [strings.ToLower]. The database's locale plays no part.
func EqFold(column, text string) Filter { return compare(OpEqFold, column, text) }

// ContainsFold is like [Contains], but ignores letter case as [EqFold] does.
func ContainsFold(column, text string) Filter { return compare(OpContainsFold, column, text) }

// Has matches where a field that is a slice holds the element.
func Has(column string, element any) Filter { return compare(OpHas, column, element) }

// SQL matches where a condition in the database's own SQL is true. It needs the RawSQL capability.
//
// The table is called t. Each ? outside quotes and comments is bound to the next argument, and in
// IN (?) a slice stands for its elements. Write ?? for a question mark that is an operator.
// Text from users belongs in the arguments, never in the fragment.
func SQL(fragment string, args ...any) Filter {
	return Filter{Op: OpSQL, Values: append([]any{fragment}, args...)}
}

// And matches where every filter does; with none, it matches everything.
func And(filters ...Filter) Filter { return Filter{Op: OpAnd, Filters: filters} }

// Or matches where any filter does; with none, it matches nothing.
func Or(filters ...Filter) Filter { return Filter{Op: OpOr, Filters: filters} }

// Not matches wherever the filter does not.
func Not(filter Filter) Filter { return Filter{Op: OpNot, Filters: []Filter{filter}} }

func compare(op Op, column string, values ...any) Filter {
	return Filter{Op: op, Column: column, Values: values}
}
