package write

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/txn"
)

// pass is the part of a save that one transaction covers.
type pass struct {
	*save

	// Where the pass began, to roll back to.
	firstTask, firstTouched int
	savepoint               *txn.Savepoint // only inside the application's transaction

	receipt *receipt.Receipt // only in a transaction of its own

	sent        bool // it has written
	cascaded    bool // one of its waves may have changed rows that it did not name
	halted      bool // an item of an atomic batch has failed
	lostAttempt int  // the highest attempt that one of its Mutates has lost, or zero
}

var errPanicked = errors.New("a callback panicked in the middle of a write")

// run is the write path. Whatever it does not commit is undone, also after a panic.
func (p *pass) run(ctx context.Context) (err error) {
	if err := p.begin(ctx); err != nil {
		return err
	}
	committed := false
	defer func() {
		if !committed {
			err = p.rollBack(ctx, err)
		}
	}()

	if p.keyed() {
		finish, err := p.claim(ctx)
		if err != nil || p.halted {
			return err
		}
		defer finish()
	}
	if err := p.lockAndLoad(ctx); err != nil {
		return err
	}
	for more := true; more; more = p.continues() {
		if err := p.stageWave(ctx); err != nil {
			return err
		}
		if err := p.sendWave(ctx); err != nil {
			return err
		}
	}
	if p.halted {
		return nil
	}
	if err := p.refresh(ctx); err != nil {
		return err
	}
	err = p.commit(ctx)
	committed = err == nil
	return err
}

// continues reports whether the next wave belongs to the same transaction. Optimistic
// best-effort work commits each wave, so that no lock is held while the next is changed.
func (p *pass) continues() bool {
	return !p.halted && p.care != oneByOne && (p.plan.Atomic || p.pessimistic() || p.scope != nil) && p.unfinished()
}

// begin gives the pass the transaction that it needs, if any: one statement is
// atomic and takes its own lock.
func (p *pass) begin(ctx context.Context) (err error) {
	p.firstTask, p.firstTouched = p.tasks.next, len(p.tasks.touched)
	switch {
	case p.hasSavepoint():
		p.savepoint = p.scope.Tx.Savepoint()
	case p.scope != nil:
	case p.Backend.Report.AtomicBatch && (p.several() || p.keyed() || p.tasks.finds || p.pessimistic() && p.tasks.mutates),
		p.tasks.merges && p.Backend.HasLocks():
		p.Tx, err = p.Backend.NewTx(ctx, false, sql.LevelReadCommitted)
	}
	return err
}

// claim writes the receipt of the save's key, and halts the pass if the key has one.
func (p *pass) claim(ctx context.Context) (finish func(), err error) {
	if book, key := p.path.receipts, p.opts.IdempotencyKey; p.scope != nil {
		finish, err = book.ClaimPart(ctx, &p.Call, &p.scope.Tx.Receipts, key, &p.scope.Tx.Log)
	} else {
		finish = func() {}
		p.receipt, err = book.Claim(ctx, &p.Call, key)
	}
	if errors.Is(err, contracts.ErrRepeated) {
		p.halted, p.refusal, err = true, err, nil
	}
	return finish, err
}

func (p *pass) commit(ctx context.Context) (err error) {
	switch {
	case p.savepoint != nil:
		err = p.savepoint.Release(ctx)
	case p.scope == nil && p.Tx != nil:
		err = p.path.receipts.Commit(ctx, &p.Call, p.receipt)
	}
	if err == nil {
		p.keepStored()
	}
	return err
}

// keepStored accounts for the tasks that the pass leaves stored.
func (p *pass) keepStored() {
	some := false
	for _, t := range p.tasks.touched[p.firstTouched:] {
		if some = some || t.state == stored; t.state == stored && t.Op == contracts.OpAdd {
			t.collection.Revalidate(t.Entity)
		}
	}
	if p.mayBeStored = p.mayBeStored || some; some && p.scope == nil {
		p.Backend.CountCommit()
	}
	if p.mayBeStored && p.keyed() {
		p.bindBatches()
	}
}

// bindBatches ties the save's batches to its key, unless the application's transaction undoes the save.
func (s *save) bindBatches() {
	s.claimed.bind(s.opts.IdempotencyKey)
	if s.scope != nil {
		s.scope.Tx.Log.OnRollBack(func(outcomeUnknown bool) {
			if !outcomeUnknown {
				s.claimed.bind("")
			}
		})
	}
}

// rollBack undoes the pass in the store, in the application's structs and in the
// tasks. It returns the error that the pass ends with.
func (p *pass) rollBack(ctx context.Context, cause error) error {
	switch {
	case p.savepoint != nil:
		if err := p.savepoint.RollBack(ctx); err != nil {
			p.scope.Fail(err)
			if cause == nil || errors.Is(cause, adapters.ErrReplay) {
				cause = err
			}
		}
	case p.scope == nil && p.Tx != nil:
		p.Tx.RollBack()
	case p.scope != nil && p.sent && !p.halted:
		p.scope.Fail(cmp.Or(p.wordCause(cause), errPanicked)) // nothing else can take back what was sent
	}

	unknown := errors.Is(cause, contracts.ErrOutcomeUnknown)
	p.mayBeStored = p.mayBeStored || unknown
	for _, t := range slices.Backward(p.tasks.touched[p.firstTouched:]) {
		final := p.Tx == nil && t.state != staged // no transaction can take it back
		culprit := p.halted && cause == nil && t.state == failed
		if culprit {
			t.err = receipt.PassOn(t.err, p.opts.IdempotencyKey)
		} else if !final {
			t.reset(unknown && !p.keyed()) // work with a key is made again, not looked up
		}
	}
	p.keepStored()
	p.tasks.next, p.tasks.touched = p.firstTask, p.tasks.touched[:p.firstTouched]
	p.rows.clear()
	return cause
}
