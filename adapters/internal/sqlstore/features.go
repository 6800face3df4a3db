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
