package mydialect

import (
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// table writes the statements of one table, and takes its locks.
type table struct {
	*sqltable.Table
	server mytext.Server
	// byKey is the table under the alias t, with the hint that has the server read it by the key's index.
	byKey string
}
