package write

import (
	"cmp"
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/strategy"
)

// save is one run of the write path, over a single write or a batch.
type save struct {
	backend.Call
	path   *Path
	memory *memory

	// What is asked, and how it will run.
	opts      contracts.BatchOptions
	single    bool       // a call such as Add, not a batch
	verbatim  bool       // its Adds are those of a Copy
	where     *where     // for MutateWhere and DeleteWhere
	claimed   batches    // for Save
	scope     *txn.Scope // the application's transaction, or nil
	plan      plan.Batch
	keepsRows bool // rows is in use; see needsRows

	// What has been done so far.
	tasks       taskList
	rows        rowSet
	wave        wave
	care        care
	mayBeStored bool
	refusal     error // why the key does not let the save run, which leaves a transaction usable
}

func (p *Path) newSave(ctx context.Context, op, collection string, opts contracts.BatchOptions) *save {
	m := p.takeMemory(ctx)
	s := &m.save
	s.Call, s.path, s.memory, s.opts = p.backend.NewCall(op, collection), p, m, opts
	return s
}

// makeRoom readies the save for n tasks.
func (s *save) makeRoom(n int) {
	pointers := s.memory.pointers.take(2 * n)
	s.tasks = taskList{all: s.memory.tasks.take(n)[:0], touched: pointers[:0:n], key: adapters.Key(s.memory.values.take(1))}
	s.wave.ops, s.wave.tasks = s.memory.ops.take(n)[:0], pointers[n:n]
	s.rows = rowSet{memory: s.memory, expected: n, locked: s.rows.locked}
}

// enqueue makes a task of each of the batches' items.
func (s *save) enqueue(batches batches) error {
	for _, b := range batches {
		if b.Writer.path != s.path {
			return errs.Invalidf("the batch of %s belongs to another store", b.Writer.collection.Name())
		}
		if err := b.Writer.collection.Writable(); err != nil {
			return errs.Word(s.Op, b.Writer.collection.Name(), nil, err)
		}
	}
	n := batches.length()
	if n > maxOperations {
		return errTooManyOperations
	}
	s.makeRoom(n)
	for _, b := range batches {
		for _, item := range b.Items {
			s.tasks.add(b.Writer.collection, item)
		}
	}
	return nil
}

// execute plans the save and runs it, inside the context's transaction if there
// is one. Items' failures stay in the tasks; the error is what was no item's fault.
func (s *save) execute(ctx context.Context) (err error) {
	if scope := txn.Of(ctx, s.Backend); scope != nil {
		err = s.join(ctx, scope)
	} else {
		err = s.planAndRun(ctx)
	}
	return cmp.Or(err, s.refusal)
}

// decide plans the save.
func (s *save) decide(writes plan.Writes) (err error) {
	for i := 0; s.tasks.finds && i < len(s.tasks.all); i++ {
		if by := s.tasks.all[i].By; by != nil && by.err != nil {
			return by.err
		}
	}
	if s.keyed() && s.scope != nil && s.scope.Plan.ReadOnly() {
		return receipt.ErrReadOnly
	}
	if err := s.path.receipts.Check(&s.Call, s.opts.IdempotencyKey); err != nil {
		return err
	}
	s.opts.RequireAtomic = s.opts.RequireAtomic || s.keyed()
	s.plan, err = s.path.planner.Batch(writes, s.opts)
	return err
}

var errUndone = errs.Invalidf("the entity has no token, and holds work that was rolled back; read it again")

func (s *save) planAndRun(ctx context.Context) (err error) {
	if err = s.Backend.Admit(ctx); err != nil {
		return err
	}
	if s.tasks.any((*task).isInvalid) {
		return errUndone
	}
	writes := s.tasks.describe()
	if s.where != nil {
		writes = s.where.describe()
	}
	writes.Payment = writes.Payment && !s.verbatim // a copy moves no money, and each entity stands alone
	if err = s.decide(writes); err != nil {
		return err
	}
	s.Decision, s.Attempts, s.keepsRows = s.plan.Decision, 1, s.needsRows()
	s.Locks.Timeout = cmp.Or(s.opts.LockTimeout, s.Locks.Timeout)
	for more := s.unfinished() || s.keyed(); more; {
		p := pass{save: s}
		more, err = p.next(ctx, p.run(ctx))
	}
	return err
}

// unfinished moves on to the first pending task, and reports whether there is work left.
func (s *save) unfinished() bool { return s.tasks.pending() != nil || s.where != nil && !s.where.found }

func (s *save) pessimistic() bool { return s.plan.Decision.Strategy == strategy.Pessimistic }

func (s *save) keyed() bool { return s.opts.IdempotencyKey != "" }

// several reports whether the save may have more than one operation.
func (s *save) several() bool { return len(s.tasks.all) > 1 || s.where != nil }

// hasChanges reports whether the save calls change functions.
func (s *save) hasChanges() bool { return s.tasks.mutates || s.where != nil && !s.where.deletes() }

// hasSavepoint reports whether the save can undo itself inside the application's transaction.
func (s *save) hasSavepoint() bool {
	return s.scope != nil && s.plan.Atomic && (!s.single || s.keyed())
}

// canUndo says how much of a pass can be taken back and done again.
func (s *save) canUndo() locking.Undo {
	switch {
	case s.hasSavepoint() && !s.keyed(): // going back to the savepoint would lose the receipt
		return locking.ToSavepoint
	case s.scope != nil:
		return locking.Nothing
	case s.hasChanges() && s.plan.Attempts == 1:
		return locking.LocksOnly
	default:
		return locking.Everything
	}
}

// needsRows reports whether the save has to track its entities in s.rows. It need not
// if it reads nothing, and no operation waits for another's outcome.
func (s *save) needsRows() bool {
	switch {
	case s.hasChanges() || s.where != nil || s.scope != nil || s.tasks.finds || s.verbatim:
		return true
	case !s.several() || !s.plan.Atomic:
		return s.several()
	case s.tasks.onlyAdds():
		return false
	}
	var last *collection.Collection
	return s.Backend.HasRowLocks() || s.tasks.any(func(t *task) bool {
		asked := t.collection == last
		last = t.collection
		return t.Op == contracts.OpUpsert ||
			!asked && (last.Mapping.Owned || !last.Storage().Defaults.IsEmpty() || s.Backend.Cascades(last.Schema, adapters.Upsert))
	})
}
