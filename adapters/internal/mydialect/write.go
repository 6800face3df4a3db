package mydialect

import (
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// write is a write statement without its arguments.
type write struct {
	*sqltable.Write
	sql   string
	reply sqltable.Reply
}

func (*table) BatchSize(sqltable.Form, int, bool) int { return 1 }

func (t *table) Write(s sqlconn.Statement, f sqltable.Form, ops []*adapters.Op, _ *adapters.Condition) (sqlconn.Statement, sqltable.Reply, error) {
	w := t.writes.Get(f, func() *write { return t.newWrite(f) })
	s.SQL = w.sql
	w.Bind(&s, ops)
	return s, w.reply, nil
}

func (t *table) DeleteWhere(test string) string { return "DELETE t FROM " + t.byKey + " WHERE " + test }

func (t *table) newWrite(f sqltable.Form) *write {
	w := &write{Write: sqltable.NewWrite(t.Table, f)}
	switch w.Action {
	case adapters.Update:
		w.sql = "UPDATE " + t.byKey + " SET " + w.Assignments() + " WHERE " + w.Match()
	case adapters.Delete:
		w.sql = t.DeleteWhere(w.Match())
	default:
		w.sql = "INSERT INTO " + t.Quoted + " (" + w.Names() + ") VALUES (" + w.Values() + ")"
		if w.Returning || w.DefaultKey {
			returned := t.Projected(w.Projection())
			w.reply = sqltable.ByKey
			w.sql += " RETURNING " + sqltable.List(len(returned), ", ", func(i int) string { return strings.ReplaceAll(returned[i].Read, "t.`", "`") })
		}
	}
	return w
}
