// Package query describes filters, ordering and paging as data. A repository
// checks a query against its mapping before anything runs, and every adapter
// gives the same answer to it.
//
// Columns go by their stored names: the db tag, else the field's name in
// snake_case.
package query

// Query selects and orders entities. The zero Query is all of them, in key order.
type Query struct {
	// Where is the filter. When reading, a zero Filter matches everything.
	Where Filter
	// OrderBy lists the columns to sort by. The key, ascending, breaks ties.
	OrderBy []Order
	// Limit is the most entities to return. Zero means no limit.
	Limit int
	// Offset is how many entities to pass over first. It has no effect with After,
	// since a cursor lies past those already.
	Offset int
	// After continues from the Next of the page before, under the same ordering.
	After Cursor
	// SkipLocked passes over rows that other transactions have locked. It is
	// for claiming tasks, and valid only inside a transaction.
	SkipLocked bool
}

// Order sorts by one column. NULL sorts before every value, and text by its bytes.
type Order struct {
	Column     string
	Descending bool
}

// Asc sorts by a column, smallest first.
func Asc(column string) Order { return Order{Column: column} }

// Desc sorts by a column, largest first.
func Desc(column string) Order { return Order{Column: column, Descending: true} }

// Cursor marks a place in an ordering. It is safe in a URL. It is neither
// secret nor signed: it holds the sort values and the key of a page's last entity.
type Cursor string

// Page is one part of a query's result.
type Page[T any] struct {
	Items []*T
	// Next is the After of the following page. It is empty on the last one.
	Next Cursor
}
