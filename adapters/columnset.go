package adapters

// ColumnSet is a set of indexes into Schema.Columns. It is immutable and can be
// compared with ==. The zero ColumnSet is empty.
type ColumnSet struct {
	low  uint64 // a bit for each of the first columns, so that most sets cost no allocation
	high string // a bit for each further one; the last byte is not zero
}

const lowColumns = 64

// IsEmpty reports whether the set has no column.
func (s ColumnSet) IsEmpty() bool { return s.low == 0 && s.high == "" }

// Has reports whether the set has a column.
func (s ColumnSet) Has(column int) bool {
	if column < lowColumns {
		return s.low&(1<<column) != 0
	}
	at := (column - lowColumns) / 8
	return at < len(s.high) && s.high[at]&(1<<(column%8)) != 0
}

// With returns the set with a column added.
func (s ColumnSet) With(column int) ColumnSet {
	if column < lowColumns {
		s.low |= 1 << column
		return s
	}
	at := (column - lowColumns) / 8
	high := make([]byte, max(len(s.high), at+1))
	copy(high, s.high)
	high[at] |= 1 << (column % 8)
	s.high = string(high)
	return s
}
