package sqlstore

import (
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// errRefused rolls back the transaction of a single operation that has failed.
var errRefused = errors.New("the operation was refused")

// writer applies the operations of one request. It divides them into groups that can
// share a statement, gives them keys, and hands each group to its executor.
type writer struct {
	executor
	// refreshed means that the catalogue was read again, after a value did not fit.
	refreshed bool
	// unread is read back when the run of one action on one table ends, since a trigger may change an earlier row of the run.
	unread []*adapters.Op
}

// writeStandalone applies a request outside any transaction. One operation is one
// statement that commits itself, wherever that is safe.
func (s session) writeStandalone(req *adapters.WriteRequest) error {
	c, op := s.conn, &req.Ops[0]
	t, err := s.tables.table(c, op.Schema)
	if err != nil {
		return err
	}
	single := len(req.Ops) == 1
	switch {
	case c.InTransaction():
	case single && canAutocommit(t, op):
		err = c.Confirm()
	default:
		err = c.Begin(adapters.BeginRequest{})
	}
	if err == nil {
		err = (&writer{executor: executor{session: s, req: req, standalone: true}}).write()
	}
	if err == nil && single && op.Err != nil && c.InTransaction() {
		return errRefused
	}
	return err
}

// canAutocommit reports whether an operation takes one statement, which leaves nothing behind unless it succeeds.
func canAutocommit(t *sqltable.Table, op *adapters.Op) bool {
	switch {
	case t.FailsPartway, t.Intercepts.On(op.Action), t.ReadsBack(op), locksFirst(t, sqltable.Form{Action: op.Action, Checked: isChecked(op)}):
		return false
	case t.DefaultsKey(op): // a key that its field cannot hold has to be taken back
		return false
	case op.GenerateKey:
		return t.Columns[0].Stored.Keys.Sequence != nil
	}
	return op.Action != adapters.Upsert || !t.NoUpsert
}

func (w *writer) write() error {
	if w.req.Selected != nil {
		if done, err := w.deleteTree(); done || err != nil {
			return err
		}
	}
	var few [4]*adapters.Op
	group := few[:0]
	for rest := w.req.Ops; len(rest) > 0 && !w.stopped(); {
		var err error
		if w.unread != nil && (rest[0].Schema != w.unread[0].Schema || rest[0].Action != w.unread[0].Action) {
			if err := w.readBack(); err != nil {
				return err
			}
		}
		if group, rest, err = w.nextGroup(group[:0], rest); err != nil {
			return err
		}
		if len(group) == 0 {
			continue
		}
		if err := w.apply(group); err != nil {
			return err
		}
		w.noteUnread(group)
		if len(group) > largeGroup {
			w.conn.RestartLockClock()
		}
	}
	return w.readBack()
}

// apply gives each operation of a group its outcome.
func (w *writer) apply(group []*adapters.Op) error {
	switch op := group[0]; {
	case op.GenerateKey:
		return w.insertGenerated(group)
	case op.Action == adapters.Insert, op.Action == adapters.Upsert:
		if err := w.passKeys(group); err != nil {
			return err
		}
	}
	if w.table.CountsOnly.Insert && slices.ContainsFunc(group, w.table.DefaultsKey) {
		if err := w.drawDefaults(group); err != nil {
			return err
		}
	}
	f := w.form(group[0], len(group))
	if slices.ContainsFunc(group, w.table.DefaultsKey) {
		f.Skip = sqltable.SkipNone // only their order tells whose the returned keys are
	}
	return w.executeSparingly(f, group)
}

// form chooses the statement for n operations like op.
func (w *writer) form(op *adapters.Op, n int) sqltable.Form {
	t := w.table
	f := sqltable.Form{Action: op.Action, Checked: isChecked(op)}
	switch {
	case op.IfAbsent:
		f.Action, f.Skip = adapters.Insert, sqltable.SkipTakenKey
	case op.Action != adapters.Insert || t.Intercepts.Insert || t.NoUpsert:
	case !w.req.StopAtFailure && (n == 1 || !t.HiddenUnique) && w.db.Dialect.Traits().FailureAborts:
		f.Skip = sqltable.SkipDuplicate // cheaper than finding the duplicates through failures
	case op.GenerateKey && hasRowLocks(t):
		f.Skip = sqltable.SkipTakenKey // another writer may take the number first
	}
	return f
}

func isChecked(op *adapters.Op) bool {
	return !op.Expect.IsNull() && (op.Action == adapters.Update || op.Action == adapters.Delete)
}
