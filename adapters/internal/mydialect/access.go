package mydialect

import (
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var _ sqlstore.AccessChecker = (*table)(nil)

// CheckAccess follows an application's USE and SET ROLE.
func (t *table) CheckAccess(c *sqlconn.Conn, collection string) (sqltable.Access, error) {
	database, _ := sqltable.SplitName(collection)
	return mycatalogue.Access(c, t.server, database, t.Stored)
}
