package mydialect

import (
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Describe implements [sqlstore.Dialect].
func (d *Dialect) Describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error) {
	server := d.Server()
	database, name := sqltable.SplitName(collection)
	stored, features, err := mycatalogue.Describe(c, server, database, name)
	if stored != nil {
		describeWrites(stored, features, server)
		stored.NewStatements = func(fitted *sqltable.Table) sqltable.Statements {
			return newTable(fitted, features, server, d.names.Load())
		}
	}
	return stored, err
}
