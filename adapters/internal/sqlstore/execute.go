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
	miscounted bool            // a statement has counted fewer rows than it had operations
	lostKeys   int             // see lostKey
	described  *sqltable.Table // see latest
}

func (e *executor) stopped() bool { return e.failed && e.req.StopAtFailure }

func (e *executor) fail(op *adapters.Op, err error) { op.Err, e.failed = e.blame(op, err), true }

func (e *executor) conflict(op *adapters.Op, actual adapters.Value) {
	op.Actual = actual
	e.fail(op, contracts.ErrConflict)
}

// losesRaces reports whether an insert that fails may have met another writer's new row, and can be followed by a second try.
func (e *executor) losesRaces() bool {
	return e.table.NoUpsert && hasRowLocks(e.table) && !e.db.Dialect.Traits().FailureAborts
}

// isRefusal reports whether a statement failed because of one of its operations.
func isRefusal(err error) bool {
	return errors.Is(err, contracts.ErrDuplicate) || errors.Is(err, contracts.ErrConstraint)
}

// executeSparingly is execute, but leaves out of its statements some columns whose values stay, which it locks and reads
// the rows to find: those that would escalate the lock, and those that the database stamps unless an update names them.
func (e *executor) executeSparingly(f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	locker, ok := t.Statements.(RowLocker)
	if !ok {
		return e.execute(f, ops)
	}
	var escalating []int
	if !e.standalone { // a standalone write holds no other lock, so it can be part of no deadlock
		escalating = locker.EscalatingColumns(f.Action)
	}
	spared := func(op *adapters.Op) []int { return append(slices.Clip(escalating), t.StampedBy(op)...) }
	setsSpared := func(op *adapters.Op) bool {
		kept := t.Kept(op)
		return slices.ContainsFunc(spared(op), func(i int) bool { return !kept.Has(i) })
	}
	if len(escalating) == 0 && len(t.Stamped) == 0 || !slices.ContainsFunc(ops, setsSpared) {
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
		for _, i := range spared(op) {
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
		n := e.batchSize(f, shaped, len(ops))
		if err := e.attempt(f, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}

func (e *executor) batchSize(f, shaped sqltable.Form, n int) int {
	if n == 1 || shaped.DefaultKey && f.Skip != sqltable.SkipNone {
		return 1
	}
	return e.table.Statements.BatchSize(shaped, n, e.req.StopAtFailure)
}

// attempt applies operations that fit in one statement. It chooses the cheapest way in which a failure can be undone.
func (e *executor) attempt(f sqltable.Form, ops []*adapters.Op) error {
	t, many := e.table, len(ops) > 1
	// The cascade of one delete may remove a row whose own delete met a stale token, which would hide the conflict.
	hidesMisses := many && f.Checked && f.Action == adapters.Delete && t.Cascades.Delete && t.RefersTo(t.Stored)
	// A row that the database has given an unfit key is refused only once it is stored.
	refusesLate := f.DefaultKey || t.MayRekey && f.Inserts()
	needsUndo := e.conn.InTransaction() && (many || t.FailsPartway || refusesLate || e.db.Dialect.Traits().FailureAborts)
	callerUndoes := many && e.prefersReplay(f, ops) || !many && e.req.StopAtFailure
	switch {
	case t.MayPassOver(f.Action), hidesMisses:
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

// prefersReplay reports whether to do without a savepoint, and have the engine start over if a statement fails. Where
// a count is all the reply, an ordinary outcome such as a stale token fails it too, so it takes work that is likely to succeed.
func (e *executor) prefersReplay(f sqltable.Form, ops []*adapters.Op) bool {
	if !e.req.MayReplay || !e.table.CountsOnly.Update {
		return e.req.MayReplay
	}
	return e.req.StopAtFailure && (f.Inserts() || !slices.ContainsFunc(ops, func(op *adapters.Op) bool { return !op.Locked }))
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
	switch {
	case len(ops) == 1:
		e.fail(ops[0], refusal)
		return nil
	case errors.Is(refusal, contracts.ErrDuplicate) && f.Action == adapters.Insert && !e.req.StopAtFailure:
		return e.withoutTakenKeys(f, ops)
	}
	return e.inHalves(f, ops)
}

// withoutTakenKeys is inHalves for inserts, but first finds all those whose keys are taken, which could otherwise cost several statements each.
func (e *executor) withoutTakenKeys(f sqltable.Form, ops []*adapters.Op) error {
	t := e.table
	keyIsOpen := func(op *adapters.Op) bool { return op.GenerateKey || t.DefaultsKey(op) }
	if !e.losesRaces() || t.Intercepts.Insert || !t.KeyIsReadable() || slices.ContainsFunc(ops, keyIsOpen) {
		return e.inHalves(f, ops)
	}
	tokens, err := e.readTokens(ops)
	switch {
	case err != nil:
		return err
	case len(tokens) == 0:
		return e.inHalves(f, ops)
	}
	var free []*adapters.Op
	for _, op := range ops {
		if tokens.has(op) {
			e.fail(op, t.DuplicateKey())
		} else {
			free = append(free, op)
		}
	}
	return e.execute(f, free)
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
