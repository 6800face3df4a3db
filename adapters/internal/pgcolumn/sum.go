package pgcolumn

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sum returns the way in which the server adds up a field exactly, if it can. It adds integers as numeric, which does not overflow.
func (c *Column) sum(field adapters.Column, codec *sqltable.Codec) (s sqltable.Sum) {
	switch {
	case field.Decimal:
		s.Subtotals = []string{"sum(" + codec.Sort.Expr + ")::text"}
	case field.Kind != adapters.KindInt:
	case c.Type == "numeric":
		s.Misfit = c.Ref + " <> trunc(" + c.Ref + ") OR " + c.Ref + " NOT BETWEEN -9223372036854775808 AND 9223372036854775807"
		fallthrough
	case c.isInteger():
		s.Subtotals = []string{"sum(" + c.Ref + ")::text"}
	}
	return s
}
