package sqltable

import (
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// MayPassOver reports whether a trigger or a rule can keep an action from writing its row, and yet not fail it.
func (s *Stored) MayPassOver(action adapters.Action) bool {
	return s.Intercepts.On(action) && !s.NeverSkips
}

// NeedsOrder reports whether a statement has to add a row before those that refer to it, and to delete it after them.
func (s *Stored) NeedsOrder() bool { return s.ChecksEachRow && s.RefersTo(s) }

// KeyIsReadable reports whether the role may read the key.
func (t *Table) KeyIsReadable() bool { return !slices.ContainsFunc(t.Keys(), fitter{t}.unreadable) }

// BreaksKey reports whether an error is the database's refusal of a key that is taken.
func (t *Table) BreaksKey(err error) bool {
	refusal, ok := errors.AsType[*sqlconn.ViolationError](err)
	if !ok || !errors.Is(refusal.Kind, contracts.ErrDuplicate) {
		return false
	}
	place := t.Violated(&refusal.Violation)
	return place >= 0 && sameSet(t.FieldsOf(t.Indexes[place]), t.KeyIndex().Columns)
}
