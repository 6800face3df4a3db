package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// complete works out what follows from the mapped columns, once all of them fit.
func (t fitter) complete() {
	for i, c := range t.Columns {
		if i < t.Schema.KeyColumns || !c.Stored.Computed {
			t.written = append(t.written, i)
		}
	}
	t.findUnique()
	t.findRewrites()
	t.findOwnership()
	// An upsert reads the key, and checks the row to insert before it looks for a stored one.
	t.NoUpsert = t.NoUpsert || slices.ContainsFunc(t.Keys(), t.unreadable) || t.omitsRequired()
	t.Statements = t.NewStatements(t.Table)
	t.views = newViews(t.Table)
}

func (t fitter) unreadable(c Column) bool { return slices.Contains(t.Unreadable, c.Stored.Name) }

// findRewrites adds what the mapped columns mean for the effects of a write.
func (t fitter) findRewrites() {
	for _, c := range t.Columns[t.Schema.KeyColumns:] {
		if slices.Contains(t.CascadingColumns, c.Stored.Name) {
			t.Cascades.Update, t.Rewrites.Update = true, true
		}
	}
}

// omitsRequired reports whether an insert lacks a value that the table demands.
func (t fitter) omitsRequired() bool {
	return slices.ContainsFunc(t.Stored.Columns, func(stored StoredColumn) bool {
		return stored.Required && t.fieldOf(stored.Name) < 0
	})
}

// findUnique notes on which values two rows of one statement can collide.
func (t fitter) findUnique() {
	inexact := func(i int) bool {
		return i < 0 || t.Columns[i].Stored.Computed || len(t.Columns[i].Equal) > 1 || t.Columns[i].Convert != nil ||
			t.Columns[i].Spellings != nil || t.Columns[i].Field.Kind == adapters.KindJSON
	}
	for _, index := range t.Indexes {
		if !index.Unique {
			continue
		}
		switch columns := t.FieldsOf(index); {
		case slices.ContainsFunc(columns, inexact), slices.ContainsFunc(index.Terms, func(term Term) bool { return term.Prefix > 0 }):
			t.HiddenUnique = true
		case !sameSet(columns, t.KeyIndex().Columns):
			t.Unique = append(t.Unique, columns)
		}
	}
}
