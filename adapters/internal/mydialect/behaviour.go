package mydialect

import (
	"slices"

	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// describeWrites adds to a table's description how the server carries out writes.
func describeWrites(stored *sqltable.Stored, features mycatalogue.Features, server mytext.Server) {
	stored.NoUpsert = true // ON DUPLICATE KEY UPDATE acts on the row that any unique index finds
	stored.NeverSkips, stored.ChecksEachRow, stored.WritesLatest = true, true, true
	stored.Stamped = features.OnUpdate
	// Only MariaDB has RETURNING, only for an insert, and only for a role that may read.
	returns := server.MariaDB && !slices.Contains(stored.Unreadable, features.AutoIncrement)
	stored.CountsOnly = sqltable.Actions{Insert: !returns, Update: true, Delete: true}
	for i := range stored.Columns {
		switch column := &stored.Columns[i]; {
		case column.Name == features.AutoIncrement:
			column.AskForDefault = "NULL" // DEFAULT is 0, which the session takes for a key like any other
		case column.Keys.Default && !returns:
			column.Keys = sqltable.KeySource{Sequence: defaultOf(features.Defaults[column.Name])}
		}
	}
}
