package mycatalogue

import (
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// readForeignKeys reads those that the table declares. To find those that refer to it, MariaDB would open every table of
// the server, and neither server shows them to all users. So any delete may cascade, and so may an update of a column that the table refers to itself.
func (r *reader) readForeignKeys() error {
	if r.View {
		return nil
	}
	r.Cascades.Delete, r.UnknownReferrers = true, true
	rows, err := query(r.conn, `SELECT CONSTRAINT_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, COLUMN_NAME, REFERENCED_COLUMN_NAME
FROM information_schema.KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_NAME IS NOT NULL AND `+r.about("TABLE_SCHEMA", "TABLE_NAME")+" ORDER BY CONSTRAINT_NAME, ORDINAL_POSITION")
	for i, found := range rows {
		if i == 0 || found.text(0) != rows[i-1].text(0) {
			r.ForeignKeys = append(r.ForeignKeys, sqltable.ForeignKey{Table: mytext.Qualify(found.text(1), found.text(2))})
		}
		key := &r.ForeignKeys[len(r.ForeignKeys)-1]
		key.Columns = append(key.Columns, sqltable.Reference{From: found.text(3), To: found.text(4)})
		if key.Table == r.Quoted {
			r.CascadingColumns = append(r.CascadingColumns, found.text(4))
		}
	}
	return err
}
