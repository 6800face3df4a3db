package mycatalogue

import (
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

func (r *reader) readForeignKeys() error {
	if r.View {
		return nil
	}
	rows, err := query(r.conn, `SELECT CONSTRAINT_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, COLUMN_NAME, REFERENCED_COLUMN_NAME
FROM information_schema.KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_NAME IS NOT NULL AND `+r.about("TABLE_SCHEMA", "TABLE_NAME")+" ORDER BY CONSTRAINT_NAME, ORDINAL_POSITION")
	for i, found := range rows {
		if i == 0 || found.text(0) != rows[i-1].text(0) {
			r.ForeignKeys = append(r.ForeignKeys, sqltable.ForeignKey{Table: mytext.Qualify(found.text(1), found.text(2))})
		}
		key := &r.ForeignKeys[len(r.ForeignKeys)-1]
		key.Columns = append(key.Columns, sqltable.Reference{From: found.text(3), To: found.text(4)})
	}
	return err
}

// readReferrers finds out what the foreign keys of other tables add to a write.
func (r *reader) readReferrers() error {
	r.Cascades.Delete = !r.View
	return nil
}
