package sqlitedialect

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sum returns the way in which SQLite adds up a field exactly, which it can only for integers. It fails
// as soon as a running total overflows, so the billions and the rest are added apart.
func (c *column) sum(field adapters.Column) sqltable.Sum {
	if field.Kind != adapters.KindInt || c.affinity == floating {
		return sqltable.Sum{}
	}
	return sqltable.Sum{
		Subtotals: []string{"sum(" + c.ref + " / 1000000000) || 'e9'", "sum(" + c.ref + " % 1000000000) || ''"},
		Misfit:    "typeof(" + c.ref + ") NOT IN ('integer', 'null')",
	}
}
