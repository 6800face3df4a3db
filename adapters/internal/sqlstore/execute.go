package sqlstore

import (
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxNamedRows is the size up to which a statement always reports which rows it wrote, and not only how many.
const maxNamedRows = 100

// executor applies operations of one form to one table, and gives each its outcome.
type executor struct {
	session
	req   *adapters.WriteRequest
	table *sqltable.Table
	// standalone means that the request is not part of a transaction of the engine's.
	standalone bool
	inline     bool            // see tx.InsertInline
	failed     bool            // some operation has failed
	described  *sqltable.Table // see latest
}

func (e *executor) stopped() bool { return e.failed && e.req.StopAtFailure }

func (e *executor) fail(op *adapters.Op, err error) { op.Err, e.failed = e.blame(op, err), true }

func (e *executor) conflict(op *adapters.Op, actual adapters.Value) {
	op.Actual = actual
	e.fail(op, contracts.ErrConflict)
}

// isRefusal reports whether a statement failed because of one of its operations.
func isRefusal(err error) bool {
	return errors.Is(err, contracts.ErrDuplicate) || errors.Is(err, contracts.ErrConstraint)
}

// executeWithoutEscalation is execute, but takes no stronger lock than a write needs. If some columns would
// escalate the lock, it first locks and reads the rows, and omits those columns where their values stay.
func (e *executor) executeWithoutEscalation(f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	locker, ok := t.Statements.(RowLocker)
	if !ok || e.standalone { // a standalone write holds no other lock, so it can be part of no deadlock
		return e.execute(f, ops)
	}
	escalating := locker.EscalatingColumns(f.Action)
	setsEscalating := func(op *adapters.Op) bool {
		kept := t.Kept(op)
		return slices.ContainsFunc(escalating, func(i int) bool { return !kept.Has(i) })
	}
	if len(escalating) == 0 || !slices.ContainsFunc(ops, setsEscalating) {
		return e.execute(f, ops)
	}
	stored := make(map[string]adapters.Record, len(ops))
	err := readKeys(e.conn, t, keysOf(ops), sqltable.WholeRows, locker.LockFor(adapters.Update), func(row []driver.Value) error {
		if record := make(adapters.Record, len(row)); t.Decode(row, record) == nil { // else it is written whole
			stored[keyText(t.Schema.Key(record))] = record
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, op := range ops {
		record := stored[keyText(op.Key())]
		for _, i := range escalating {
			if record != nil && record[i] == op.Record[i] {
				op.Unchanged = op.Unchanged.With(i)
			}
		}
	}
	return e.execute(f, ops)
}

// execute applies operations in as few statements as the table allows.
func (e *executor) execute(f sqltable.Form, ops []*adapters.Op) error {
	shaped := f
	if len(ops) > 1 {
		shaped = e.table.Shape(f, ops)
	}
	for len(ops) > 0 && !e.stopped() {
		n := 1
		if len(ops) > 1 && (!shaped.DefaultKey || f.Skip == sqltable.SkipNone) {
			n = e.table.Statements.BatchSize(shaped, len(ops), e.req.StopAtFailure)
		}
		if err := e.attempt(f, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}

// attempt applies operations that fit in one statement. It chooses the cheapest way in which a failure can be undone.
func (e *executor) attempt(f sqltable.Form, ops []*adapters.Op) error {
	t, many := e.table, len(ops) > 1
	// The cascade of one delete may remove a row whose own delete met a stale token, which would hide the conflict.
	hidesMisses := many && f.Checked && f.Action == adapters.Delete && t.Cascades.Delete && t.RefersTo(t.Stored)
	needsUndo := e.conn.InTransaction() && (many || t.FailsPartway || e.db.Dialect.Traits().FailureAborts)
	callerUndoes := many && e.req.MayReplay || !many && e.req.StopAtFailure
	switch {
	case t.NoUpsert && (f.Action == adapters.Upsert || f.Skip != sqltable.SkipNone):
		return e.upsertInSteps(ops)
	case t.Intercepts.On(f.Action), hidesMisses:
		return e.attemptAllOrNone(f, ops)
	case needsUndo && !callerUndoes:
		return e.attemptInSavepoint(f, ops)
	}
	// Naming the written rows costs a tenth more, and a large all-or-nothing group seldom misses one.
	f.CountSuffices = callerUndoes && e.req.StopAtFailure && len(ops) > maxNamedRows
	switch err := e.send(f, ops); {
	case err == nil:
		return e.explain(f, ops)
	case !isRefusal(err):
		return err
	case many:
		return adapters.ErrReplay
	default:
		if needsUndo {
			e.conn.Abort(err)
		}
		e.fail(ops[0], err)
		return nil
	}
}

// attemptInSavepoint undoes a statement that an operation makes fail,
// and tries its halves in turn until that operation stands alone.
func (e *executor) attemptInSavepoint(f sqltable.Form, ops []*adapters.Op) error {
	if err := e.conn.Savepoint(); err != nil {
		return err
	}
	refusal := e.send(f, ops)
	switch {
	case refusal == nil:
		return errors.Join(e.conn.ReleaseSavepoint(), e.explain(f, ops))
	case !isRefusal(refusal):
		return refusal
	}
	if err := e.conn.RollbackToSavepoint(); err != nil {
		return err
	}
	if len(ops) > 1 {
		return e.inHalves(f, ops)
	}
	e.fail(ops[0], refusal)
	return nil
}

// attemptAllOrNone also undoes a statement that merely passes over an
// operation, because a trigger may have written something else in its place.
func (e *executor) attemptAllOrNone(f sqltable.Form, ops []*adapters.Op) error {
	if err := e.conn.Savepoint(); err != nil {
		return err
	}
	refusal := e.send(f, ops)
	if refusal != nil && !isRefusal(refusal) {
		return refusal
	}
	if !slices.ContainsFunc(ops, func(op *adapters.Op) bool { return !op.Stored }) {
		return e.conn.ReleaseSavepoint()
	}
	markStored(ops, false)
	switch err := e.conn.RollbackToSavepoint(); {
	case len(ops) == 1 && refusal != nil && (err == nil || e.req.StopAtFailure): // a trigger may end the transaction
		e.fail(ops[0], refusal)
		return nil
	case err != nil:
		return err
	case len(ops) > 1:
		return e.inHalves(f, ops)
	}
	return e.explain(f, ops)
}

func (e *executor) inHalves(f sqltable.Form, ops []*adapters.Op) error {
	for half := range slices.Chunk(ops, (len(ops)+1)/2) {
		if err := e.execute(f, half); err != nil {
			return err
		}
	}
	return nil
}

// upsertInSteps locks and reads the keys, and then updates or inserts each row.
// If another writer adds a key in between, its insert fails as a duplicate.
func (e *executor) upsertInSteps(ops []*adapters.Op) error {
	tokens, err := e.lockedTokens(ops)
	if err != nil {
		return err
	}
	for i, op := range ops {
		f := sqltable.Form{Action: adapters.Insert}
		if token, stored := tokens.of(op); stored {
			if f.Action = adapters.Update; op.IfAbsent {
				e.conflict(op, token)
				continue
			}
			if t, rules := e.table, op.Schema.Token; t.HasTimeToken() {
				op.Record[rules.Column] = rules.NextTime(token, op.Record[rules.Column].Time(), t.TokenStep())
			} else if t.AdvancesToken() {
				op.Record[rules.Column] = rules.Next(token)
			}
		}
		if err := e.execute(f, ops[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}
