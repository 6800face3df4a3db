package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// findRewrites adds what the mapped columns mean for the effects of a write.
func (t *Table) findRewrites() {
	for _, c := range t.Columns[t.Schema.KeyColumns:] {
		if c.Stored.Computed {
			t.Rewrites.Insert, t.Rewrites.Update = true, true
		}
		if slices.Contains(t.Followed, c.Stored.Name) {
			t.Cascades.Update, t.Rewrites.Update = true, true
		}
	}
	if slices.ContainsFunc(t.Columns, func(c Column) bool { return slices.Contains(t.Unreadable, c.Stored.Name) }) {
		t.Rewrites = Actions{} // the role cannot find out, nor read what it might overwrite
	}
}

// ReadsBack reports whether a row has to be read after an action, to know what it holds.
func (t *Table) ReadsBack(action adapters.Action) bool {
	return action != adapters.Delete && t.Rewrites.On(action)
}
