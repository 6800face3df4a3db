package sqlstore

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const queryFeatures = adapters.QueryOffset | adapters.QuerySum | adapters.QueryFold | adapters.QueryHas | adapters.QuerySQL |
	adapters.QueryNative | adapters.QueryAddress

var _, _ adapters.ExtendedQuerier = (*Store)(nil), (*tx)(nil)

// QueryFeatures implements [adapters.ExtendedQuerier].
func (*Store) QueryFeatures() adapters.QueryFeatures { return queryFeatures }

// QueryFeatures implements [adapters.ExtendedQuerier].
func (*tx) QueryFeatures() adapters.QueryFeatures { return queryFeatures }

// ComparesDecimals implements [adapters.DecimalComparer].
func (*Store) ComparesDecimals() {}

// ComparesDecimals implements [adapters.DecimalComparer].
func (*tx) ComparesDecimals() {}

// CheckFragment implements [adapters.FragmentChecker].
func (s *Store) CheckFragment(fragment *adapters.Fragment) error {
	_, err := sqltable.BindFragment(s.db.Dialect, new(sqlconn.Statement), fragment)
	return err
}

// HasUniqueIndex reports whether the table, as it was last read, has a unique index over some columns.
// The engine looks for this method on behalf of UpsertBy.
func (s *Store) HasUniqueIndex(schema *adapters.Schema, columns []int) bool {
	table, _ := s.catalogue.last(schema)
	return len(table.UniqueOver(columns)) > 0
}
