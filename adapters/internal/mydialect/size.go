package mydialect

import (
	"math/bits"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
)

const (
	// maxMarkers is the most placeholders that the protocol allows in a statement.
	maxMarkers = 65535
	// maxExact is the number of rows up to which each number has a statement of its own. Above it
	// only a few have one, since the server limits the prepared statements of all its sessions together.
	maxExact = 8
	// valueOverhead bounds what an argument takes in a packet besides its text, such as a time's spelling.
	valueOverhead = 40
)

// padded returns the least number of keys, from n on, that has a statement to read them.
func padded(n int) int {
	if n <= maxExact {
		return n
	}
	return 1 << bits.Len(uint(n-1))
}

// writtenRows are the sizes of write statements above maxExact. A batch of a round size takes few of them.
var writtenRows = []int{maxWrittenRows, 200, 100, 50, 20, 10}

// trimmed returns the greatest number of rows, up to n, that has a write statement.
func trimmed(n int) int {
	if at := slices.IndexFunc(writtenRows, func(rows int) bool { return rows <= n }); at >= 0 {
		return writtenRows[at]
	}
	return min(n, maxExact)
}

// rowCost bounds what one more row adds to a statement.
type rowCost struct {
	markers, text int
	// repeats is how often one argument may be sent.
	repeats int
}

// costOf returns the cost of a row that is written as sql, and has some arguments.
func costOf(sql string, arguments int) rowCost {
	markers := max(1, strings.Count(sql, "?"))
	return rowCost{markers: markers, text: len(sql), repeats: max(1, markers-arguments+1)}
}

// fit returns how many of n rows a statement takes within a number of bytes, and at least 1. size is that of a row's values.
func (c rowCost) fit(room, n int, size func(i int) int) int {
	n = max(1, min(n, maxMarkers/c.markers))
	for i := range n {
		if room -= c.text + c.markers*valueOverhead + c.repeats*size(i); room < 0 {
			return max(1, i)
		}
	}
	return n
}

// sizeOf returns the length of the text and the bytes among some values.
func sizeOf(values []adapters.Value) (size int) {
	for i := range values {
		size += len(values[i].Text())
	}
	return size
}
