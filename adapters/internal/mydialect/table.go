package mydialect

import (
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/mynames"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// table writes the statements of one table, and takes its locks.
type table struct {
	*sqltable.Table
	*locker
	features mycatalogue.Features
	server   mytext.Server
	names    *mynames.Locker
	// byKey is the table under the alias t, with the hint that has the server read it by the key's index.
	byKey string
	// keyCost is that of a key in a list.
	keyCost rowCost

	gets   sqltable.Cache[getShape, string]
	writes sqltable.Cache[writeShape, *write]
}

func newTable(fitted *sqltable.Table, features mycatalogue.Features, server mytext.Server, names *mynames.Locker) *table {
	t := &table{Table: fitted, features: features, server: server, names: names, byKey: fitted.Quoted + " AS t"}
	if t.locker = newLocker(fitted, server, features.KeyIndex(fitted)); t.keyIndex != "" {
		t.byKey += " FORCE INDEX (" + mytext.Quote(t.keyIndex) + ")"
	}
	t.keyCost = costOf(t.amongKeys(1), t.Schema.KeyColumns)
	return t
}
