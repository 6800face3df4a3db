package sqlstore

import (
	"cmp"

	"github.com/repokit/repokit/adapters"
)

// FullName returns a name for a prepared collection that means the same table under any search path.
// The engine looks for this method, so that an application's SQL cannot redirect its receipts.
func (s *Store) FullName(schema *adapters.Schema) string {
	table, _ := s.catalogue.last(schema)
	return cmp.Or(table.FullName, schema.Collection)
}
