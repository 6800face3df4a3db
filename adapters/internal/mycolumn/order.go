package mycolumn

import (
	"fmt"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// SortLength is the max_sort_length that a session must have. The server sorts by only so many bytes of each value.
const SortLength = 16384

const (
	// maxIndexed is the most bytes that an index holds, so no index serves an order by a longer column.
	maxIndexed = 3072
	// sortedPart is the length of the start by which long values are sorted. The server may pad each to it.
	sortedPart = 1024
)

func (c *Column) isLong() bool { return c.OctetLength > maxIndexed }

// order returns the [sqltable.Codec.Order] for bytes that are made of the column, and are at most so long. They must be
// no more than four times as long as a stored value.
//
// The server cuts what it sorts, but not what it compares. So the first term is a start of the bytes, and the second counts
// the lesser rows with that start. It does so only where different values share it, since each count reads the table.
func (c *Column) order(bytesOf func(ref string) string, longest int64) []string {
	if longest <= SortLength/2 {
		return []string{fmt.Sprintf("LEFT(%s, %d)", bytesOf(c.ref()), longest)} // which tells the server how much room they take
	}
	other := "u." + mytext.Quote(c.Name)
	mine, theirs := bytesOf(c.ref()), bytesOf(other)
	start := func(bytes string) string { return fmt.Sprintf("LEFT(%s, %d)", bytes, sortedPart) }
	mayBeCut := func(ref string) string { return fmt.Sprintf("LENGTH(%s) >= %d", ref, sortedPart/utf8.UTFMax) }
	others := " FROM " + c.Table + " AS u WHERE " + mayBeCut(other)
	shared := "SELECT CRC32(" + start(theirs) + ")" + others + " GROUP BY 1 HAVING COUNT(DISTINCT SHA2(" + other + ", 256)) > 1"
	lesser := "SELECT COUNT(*)" + others + " AND " + start(theirs) + " = " + start(mine) + " AND " + theirs + " < " + mine
	if !c.isExact() {
		lesser += " AND " + uncached
	}
	return []string{start(mine), fmt.Sprintf("CASE WHEN (%s AND LENGTH(%s) > %d) IS NOT TRUE THEN 0 WHEN CRC32(%s) IN (%s) THEN (%s) ELSE 0 END",
		mayBeCut(c.ref()), mine, sortedPart, start(mine), shared, lesser)}
}

// native returns the [sqltable.Codec.Native] of a column with a collation.
func (c *Column) native(codec sqltable.Codec) *sqltable.Codec {
	codec.Equal, codec.Sort, codec.Order, codec.Hash = codec.Equal[:1], codec.Equal[0], nil, c.hash
	if c.isLong() { // a start of a text need not sort as the whole does, under a collation
		codec.Order = []string{
			fmt.Sprintf("LEFT(%s, %d)", c.ref(), sortedPart),
			fmt.Sprintf("CASE WHEN CHAR_LENGTH(%s) > %d THEN %s END", c.ref(), sortedPart, c.refuse(tooLongToSort, c.ref())),
		}
	}
	return &codec
}

// hash is a [sqltable.Codec.Hash]. It leaves out the spaces at the end, and what the collation takes for spaces.
func (c *Column) hash(_, operand string) string {
	weights := func(text string) string { return "WEIGHT_STRING(" + c.collated(text) + ")" }
	return "CRC32(TRIM(TRAILING " + weights("' '") + " FROM " + weights("RTRIM("+operand+")") + "))"
}
