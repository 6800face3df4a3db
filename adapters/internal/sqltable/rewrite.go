package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// findRewrites adds what the mapped columns mean for the effects of a write, and for what it can learn of them.
func (t *Table) findRewrites() {
	for _, c := range t.Columns[t.Schema.KeyColumns:] {
		if c.Stored.Computed {
			t.Rewrites.Insert, t.Rewrites.Update = true, true
		}
		if slices.Contains(t.Followed, c.Stored.Name) {
			t.Cascades.Update, t.Rewrites.Update = true, true
		}
	}
	unreadable := func(c Column) bool { return slices.Contains(t.Unreadable, c.Stored.Name) }
	if slices.ContainsFunc(t.Columns, unreadable) {
		t.Rewrites = Actions{} // the role cannot find out, nor read what it might overwrite
	}
	if slices.ContainsFunc(t.Keys(), unreadable) {
		t.NoConflictClause = true // it reads the key
	}
}

// ReadsBack reports whether a row has to be read after an action, to know what it holds.
func (t *Table) ReadsBack(action adapters.Action) bool {
	return action != adapters.Delete && t.Rewrites.On(action)
}
