package sqlstore

import (
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// errRefused rolls back the transaction of a single operation that has failed.
var errRefused = errors.New("the operation was refused")

// minCounted is the most rows for which a statement always names those that it wrote.
const minCounted = 100

// writer applies the operations of one request.
type writer struct {
	session
	req   *adapters.WriteRequest
	table *sqltable.Table // that of the present group
	// refreshed means that the catalogue was read again, after a value did not fit.
	refreshed bool
	failed    bool
	// reserves means that the request is a write by itself, for which the engine has reserved no key.
	reserves bool
}

// writeAlone applies a request outside any transaction. One operation is one
// statement that commits itself, wherever that is safe.
func (s session) writeAlone(req *adapters.WriteRequest) error {
	c, op := s.conn, &req.Ops[0]
	t, err := s.tables.table(c, op.Schema)
	if err != nil {
		return err
	}
	single := len(req.Ops) == 1
	switch {
	case c.InTransaction():
	case single && standsAlone(t, op):
		err = c.Confirm()
	default:
		err = c.Begin(adapters.BeginRequest{})
	}
	if err == nil {
		err = (&writer{session: s, req: req, reserves: single && s.db.Reserve != nil}).write()
	}
	if err == nil && single && op.Err != nil && c.InTransaction() {
		return errRefused
	}
	return err
}

// standsAlone reports whether an operation takes one statement, which leaves nothing behind unless it succeeds.
func standsAlone(t *sqltable.Table, op *adapters.Op) bool {
	switch {
	case t.Partial, t.Intercepts(op.Action), t.ReadsBack(op.Action):
		return false
	case op.GenerateKey:
		return t.Columns[0].Stored.Keys.Sequence != nil
	}
	return op.Action != adapters.Upsert || !t.NoConflictClause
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
		if group, rest, err = w.nextGroup(group[:0], rest); err != nil {
			return err
		}
		if len(group) == 0 {
			continue
		}
		if err := w.apply(group); err != nil {
			return err
		}
		if err := w.readBack(group); err != nil {
			return err
		}
		if len(group) > largeGroup {
			w.conn.RestartLockClock()
		}
	}
	return nil
}

func (w *writer) stopped() bool { return w.failed && w.req.StopAtFailure }

func (w *writer) fail(op *adapters.Op, err error) { op.Err, w.failed = err, true }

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
	return w.sparingly(w.form(group[0], len(group)), group)
}

// form chooses the statement for n operations like op.
func (w *writer) form(op *adapters.Op, n int) sqltable.Form {
	t := w.table
	f := sqltable.Form{Action: op.Action, Checked: isChecked(op)}
	switch {
	case op.IfAbsent:
		f.Action, f.Skip = adapters.Insert, sqltable.SkipTakenKey
	case op.Action != adapters.Insert || !w.conn.Remote() || t.InterceptsInsert || t.NoConflictClause:
	case !w.req.StopAtFailure && (n == 1 || !t.OpaqueUnique):
		f.Skip = sqltable.SkipDuplicate // cheaper than finding the duplicates through failures
	case op.GenerateKey:
		f.Skip = sqltable.SkipTakenKey
	}
	return f
}

func isChecked(op *adapters.Op) bool {
	return !op.Expect.IsNull() && (op.Action == adapters.Update || op.Action == adapters.Delete)
}

// inParts applies operations in as few statements as the table allows.
func (w *writer) inParts(f sqltable.Form, ops []*adapters.Op) error {
	t := w.table
	for len(ops) > 0 && !w.stopped() {
		n := 1
		switch {
		case t.OneByOne, f.DefaultKey:
		case t.SetBased():
			n = len(ops)
		case w.req.StopAtFailure && f == sqltable.Form{Action: adapters.Insert} && len(ops) >= t.InsertRows():
			n = t.InsertRows()
		}
		if err := w.attempt(f, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}

// attempt sends one statement. If an operation makes it fail, it is undone, and
// its halves are tried in turn until that operation stands alone.
func (w *writer) attempt(f sqltable.Form, ops []*adapters.Op) error {
	c, many := w.conn, len(ops) > 1
	if w.table.NoConflictClause && (f.Action == adapters.Upsert || f.Skip != sqltable.SkipNone) {
		return w.upsertInSteps(ops)
	}
	// The cascade of one delete may remove the row that another has missed, and with it the reason.
	hidesMisses := many && f.Checked && f.Action == adapters.Delete && w.table.Cascades.Delete && w.table.RefersTo(w.table.Stored)
	if w.table.Intercepts(f.Action) || hidesMisses {
		return w.attemptIntercepted(f, ops)
	}
	spoils := c.InTransaction() && (many || c.Remote() || w.table.Partial) // a failure spoils the transaction
	expendable := many && w.req.MayReplay || !many && w.req.StopAtFailure
	guarded := spoils && !expendable
	// Naming the written rows costs a tenth more, and a large all-or-nothing group seldom misses one.
	f.Counted = expendable && w.req.StopAtFailure && len(ops) > minCounted && !w.table.Inherited
	if guarded {
		if err := c.Savepoint(); err != nil {
			return err
		}
	}
	err := w.send(f, ops)
	switch {
	case err == nil && guarded:
		return errors.Join(c.ReleaseSavepoint(), w.explain(f, ops))
	case err == nil:
		return w.explain(f, ops)
	case !isRefusal(err):
		return err
	case guarded:
		if err := c.RollbackToSavepoint(); err != nil {
			return err
		}
	case many:
		return adapters.ErrReplay
	case spoils:
		c.Abort(err)
	}
	if !many {
		w.fail(ops[0], err)
		return nil
	}
	return w.inHalves(f, ops)
}

// attemptIntercepted also undoes a statement that passes over an operation,
// because a trigger may have written something else in its place.
func (w *writer) attemptIntercepted(f sqltable.Form, ops []*adapters.Op) error {
	if err := w.conn.Savepoint(); err != nil {
		return err
	}
	refusal := w.send(f, ops)
	if refusal != nil && !isRefusal(refusal) {
		return refusal
	}
	if !slices.ContainsFunc(ops, func(op *adapters.Op) bool { return !op.Stored }) {
		return w.conn.ReleaseSavepoint()
	}
	for _, op := range ops {
		op.Stored = false
	}
	switch err := w.conn.RollbackToSavepoint(); {
	case len(ops) == 1 && refusal != nil && (err == nil || w.req.StopAtFailure): // a trigger may end the transaction
		w.fail(ops[0], refusal)
		return nil
	case err != nil:
		return err
	case len(ops) > 1:
		return w.inHalves(f, ops)
	}
	return w.explain(f, ops)
}

// isRefusal reports whether a statement failed because of one of its operations.
func isRefusal(err error) bool {
	return errors.Is(err, contracts.ErrDuplicate) || errors.Is(err, contracts.ErrConstraint)
}

func (w *writer) inHalves(f sqltable.Form, ops []*adapters.Op) error {
	for half := range slices.Chunk(ops, (len(ops)+1)/2) {
		if err := w.inParts(f, half); err != nil {
			return err
		}
	}
	return nil
}

// upsertInSteps does without ON CONFLICT, by looking first. If another writer
// adds the key in between, the insert fails as a duplicate.
func (w *writer) upsertInSteps(ops []*adapters.Op) error {
	tokens, err := w.lockedTokens(ops)
	if err != nil {
		return err
	}
	for i, op := range ops {
		f := sqltable.Form{Action: adapters.Insert}
		if token, stored := tokens[keyText(op.Key())]; stored {
			if f.Action = adapters.Update; op.IfAbsent {
				w.conflict(op, token)
				continue
			}
			if w.table.AdvancesToken() {
				op.Record[op.Schema.Token.Column] = op.Schema.Token.Next(token)
			}
		}
		if err := w.inParts(f, ops[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}
