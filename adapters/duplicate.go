package adapters

import (
	"slices"

	"github.com/repokit/repokit/contracts"
)

// Duplicate returns the error for a value that is taken in some columns, given by their names in any order.
// If they are the key or one of the schema's unique indexes, it names that, in the same way on every adapter.
func (s *Schema) Duplicate(columns ...string) *contracts.DuplicateError {
	key := Index{Name: "key", Unique: true}
	for i := range s.KeyColumns {
		key.Columns = append(key.Columns, i)
	}
	for _, index := range append([]Index{key}, s.Indexes...) {
		var names []string
		for _, i := range index.Columns {
			names = append(names, s.Columns[i].Name)
		}
		if index.Unique && len(names) == len(columns) && !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(columns, name) }) {
			return &contracts.DuplicateError{Collection: s.Collection, Index: index.Name, Columns: names}
		}
	}
	return &contracts.DuplicateError{Collection: s.Collection, Columns: columns}
}

// takenKey returns the error for a key that is taken.
func (s *Schema) takenKey() error {
	names := make([]string, s.KeyColumns)
	for i := range names {
		names[i] = s.Columns[i].Name
	}
	return s.Duplicate(names...)
}
