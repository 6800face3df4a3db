package sqltable

import (
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Sum is the way in which a database adds up a column exactly. It is zero if there is none.
type Sum struct {
	// Subtotals are aggregates that add up to the sum. Each gives decimal text, or NULL.
	Subtotals []string
	// Misfit, if not empty, is true of a row whose value the field may be unable to hold. Subtotals do not count if there is one.
	Misfit string
}

// Subtotals makes s read one row about the rows that match: their number, the number of misfits, and a column's subtotals.
func Subtotals(s *sqlconn.Statement, t *Table, where *adapters.Condition, sum Sum) error {
	misfits := "0"
	if sum.Misfit != "" {
		misfits = "COUNT(CASE WHEN " + sum.Misfit + " THEN 1 END)"
	}
	return t.aggregate(s, "COUNT(*), "+misfits+", "+strings.Join(sum.Subtotals, ", "), where)
}
