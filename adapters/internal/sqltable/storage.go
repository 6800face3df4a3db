package sqltable

import (
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
)

// Storage returns what the engine has to know of a table.
func Storage(t *Table) adapters.Storage {
	found := adapters.Storage{View: t.View, RepeatsKeys: RepeatsKeys(t), RefersToItself: t.RefersTo(t.Stored)}
	found.KeepsColumns, found.Unreadable = true, t.owned.unreadable
	for _, i := range t.owned.defaultable {
		found.Defaults = found.Defaults.With(i)
	}
	for i := range t.Columns {
		if c := &t.Columns[i]; c.Stored.Computed && !c.isSerial() {
			found.Computed = found.Computed.With(i)
		}
		if step := t.Columns[i].Step; step != 0 {
			if found.Steps == nil {
				found.Steps = make([]time.Duration, len(t.Columns))
			}
			found.Steps[i] = step
		}
	}
	return found
}

func readOnly(t *Table) bool { return t.View || t.Schema.ReadOnly }

// RepeatsKeys reports whether a table that is only read may have rows with one key, or with NULL in it.
func RepeatsKeys(t *Table) bool {
	return readOnly(t) && (!fitter{t}.hasKeyIndex() || slices.ContainsFunc(t.Keys(), func(c Column) bool { return !c.Stored.NotNull }))
}
