package sqltable

import (
	"time"

	"github.com/repokit/repokit/adapters"
)

// Storage returns what the engine has to know of a table.
func Storage(t *Table) adapters.Storage {
	var found adapters.Storage
	for i := range t.Columns {
		if step := t.Columns[i].Step; step != 0 {
			if found.Steps == nil {
				found.Steps = make([]time.Duration, len(t.Columns))
			}
			found.Steps[i] = step
		}
	}
	return found
}
