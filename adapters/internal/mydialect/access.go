package mydialect

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var _ sqlstore.AccessChecker = (*table)(nil)

// CheckAccess follows the database and the role of an application's transaction.
func (t *table) CheckAccess(c *sqlconn.Conn, collection string) (sqltable.Access, error) {
	if err := t.refuseHidden(c); err != nil {
		return sqltable.Access{}, err
	}
	database, _ := sqltable.SplitName(collection)
	return mycatalogue.Access(c, t.server, database, t.Stored)
}

// refuseHidden looks for a temporary table of the same name, which no way of spelling that name gets past.
func (t *table) refuseHidden(c *sqlconn.Conn) error {
	if session, ok := c.Dialect().(*Conn); !ok || !session.MayHideTables {
		return nil
	}
	err := c.Query(sqlconn.Statement{SQL: "SHOW CREATE TABLE " + t.Quoted, Once: true}, func(row []driver.Value) error {
		if strings.HasPrefix(sqlconn.Text(row[1]), "CREATE TEMPORARY ") {
			return fmt.Errorf("%w: a temporary table hides the table %q; give it another name", contracts.ErrSchema, t.Name)
		}
		return nil
	})
	if errors.Is(err, contracts.ErrUnavailable) && c.Failure() == nil { // it takes a privilege, unless the table is the session's own
		return nil
	}
	return err
}
