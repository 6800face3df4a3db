package adapters

// Fragment is the SQL of a query.SQL filter, as the application wrote it.
type Fragment struct {
	SQL string
	// Args has a [Value] for each argument, or a []any of them for a slice. A time.Duration is left
	// as it is, and stands for its nanoseconds: a database must not take that number for an interval.
	// So is a float32, which is to be bound as the adapter stores one.
	Args []any
}

// FragmentChecker is an [Adapter] with [QuerySQL] that can tell a malformed
// fragment. The engine then refuses it before anything is locked or sent.
type FragmentChecker interface {
	// CheckFragment returns ErrInvalid for SQL that could reach out of a pair
	// of parentheses, or that does not fit its arguments. It does no I/O.
	CheckFragment(fragment *Fragment) error
}
