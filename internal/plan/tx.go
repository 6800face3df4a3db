package plan

import (
	"cmp"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/strategy"
)

// Tx is what the options of one Transact mean for the work inside it. A nested
// one can add locks and forbid writes, but never the reverse.
type Tx struct {
	Decision    strategy.Decision
	Override    strategy.Strategy
	Isolation   sql.IsolationLevel
	LockTimeout time.Duration
	Attempts    int
	// Flexible means that nobody has chosen Attempts, so an attempt that only finds out what to lock need not count.
	Flexible   bool
	Transition bool
	// Snapshot means that the adapter's transaction is a read-only one, which locks nothing.
	Snapshot bool

	parent   *Tx
	flow     strategy.Flow // empty if none is declared
	hasLocks bool
	payment  bool // it is a payment, and locks
}

// Tx plans an outermost transaction.
func (p *Planner) Tx(opts contracts.TxOptions) (*Tx, error) {
	if err := checkOptions(opts.Strategy, opts.Attempts, opts.LockTimeout); err != nil {
		return nil, err
	}
	if !p.Report.AtomicBatch {
		return nil, errs.Lacks(p.Report, "a transaction", capabilities.AtomicBatch)
	}
	isolation, err := isolationFor(opts.Isolation)
	if err != nil {
		return nil, err
	}
	w := p.flowWork(opts)
	decision, err := p.decide(w)
	if err != nil {
		return nil, err
	}
	return &Tx{
		Decision: decision, Override: opts.Strategy, Isolation: isolation,
		LockTimeout: cmp.Or(opts.LockTimeout, p.LockTimeout),
		Attempts:    p.attempts(opts.Attempts, w.transition), Transition: w.transition,
		Flexible: opts.Attempts == 0 && !w.transition && !p.AttemptsSet,
		Snapshot: decision.Strategy == strategy.NoLock,
		flow:     slices.Clone(opts.Flow), hasLocks: p.hasLocks(), payment: w.payment && decision.Strategy == strategy.Pessimistic,
	}, nil
}

// Nested plans a transaction inside another. begun means that the adapter's transaction has begun.
func (p *Planner) Nested(opts contracts.TxOptions, parent *Tx, begun bool) (*Tx, error) {
	t, err := p.Tx(opts)
	if err != nil {
		return nil, err
	}
	if t.Isolation > parent.Isolation {
		return nil, errs.Invalidf("a nested transaction cannot raise the isolation level to %v", t.Isolation)
	}
	t.parent, t.Isolation, t.LockTimeout = parent, parent.Isolation, cmp.Or(opts.LockTimeout, parent.LockTimeout)
	t.Snapshot = parent.Snapshot || t.ReadOnly() && !begun
	if t.locksForSnapshot() && !t.hasLocks {
		return nil, errs.Lacks(p.Report, "a read-only flow inside a transaction that has begun", capabilities.Locks)
	}
	return t, nil
}

// isolationFor returns the one of three levels that gives at least what was asked.
func isolationFor(asked sql.IsolationLevel) (sql.IsolationLevel, error) {
	switch asked {
	case sql.LevelDefault, sql.LevelReadUncommitted, sql.LevelReadCommitted:
		return sql.LevelReadCommitted, nil
	case sql.LevelRepeatableRead, sql.LevelSnapshot:
		return sql.LevelRepeatableRead, nil
	case sql.LevelSerializable:
		return asked, nil
	default:
		return 0, fmt.Errorf("%w: isolation level %v", contracts.ErrNotSupported, asked)
	}
}

// flowWork describes a transaction to the selector, with the tags of the types that its flow writes.
func (p *Planner) flowWork(opts contracts.TxOptions) work {
	if len(opts.Flow) == 0 {
		// Undeclared work may write anything.
		return work{flow: strategy.Flow{strategy.Write("", 1), strategy.Write("", 1)}, override: opts.Strategy}
	}
	isMark := func(s strategy.Step) bool { return s == strategy.Payment() || s == strategy.Transition() }
	w := work{
		flow: opts.Flow, override: opts.Strategy, several: true,
		writes:     strategy.Select(slices.DeleteFunc(slices.Clone(opts.Flow), isMark)).Rule != strategy.RuleReadOnly,
		payment:    slices.Contains(opts.Flow, strategy.Payment()),
		transition: slices.Contains(opts.Flow, strategy.Transition()),
	}
	for c := range p.Collections.All {
		if opts.Flow.Writes(c.Name()) {
			w.payment = w.payment || c.Mapping.Payment
			// A declared write need not follow a read. If it does, and the read took no lock, it gets RefuseUnlocked.
			w.tokenless = w.tokenless || !c.HasToken() && opts.Strategy == strategy.Auto && p.hasLocks()
		}
	}
	return w
}

// ReadOnly reports whether this transaction, or one around it, may not write.
func (t *Tx) ReadOnly() bool {
	return t != nil && (t.Decision.Strategy == strategy.NoLock || t.parent.ReadOnly())
}

// locksForSnapshot reports whether the work is read-only, but in a transaction whose every read
// sees the latest commits. Then only locks keep it from seeing half of another's work.
func (t *Tx) locksForSnapshot() bool {
	return t.ReadOnly() && !t.Snapshot && t.Isolation == sql.LevelReadCommitted
}

// BeginsLazily reports whether the work can do without the adapter's transaction
// until it writes. Optimistic work should, since beginning may take the database's lock.
func (t *Tx) BeginsLazily() bool {
	return t.Decision.Strategy == strategy.Optimistic && !t.Decision.Fallback && t.Isolation == sql.LevelReadCommitted
}

func (t *Tx) declares(c *collection.Collection) bool {
	return len(t.flow) == 0 || t.flow.Writes(c.Name())
}

// LocksReads reports whether entities that are read from the collection stay locked.
func (t *Tx) LocksReads(c *collection.Collection) bool {
	switch {
	case t == nil || t.Snapshot || !t.hasLocks:
		return false
	case t.payment || t.parent.LocksReads(c) || t.locksForSnapshot():
		return true
	case t.ReadOnly():
		return false
	case t.Decision.Strategy == strategy.Optimistic && t.Override == strategy.Auto:
		// The type may have been bound only after the decision.
		return t.declares(c) && (c.Mapping.Payment || !c.HasToken())
	default:
		return t.declares(c) && t.Decision.Strategy == strategy.Pessimistic
	}
}

// SharesReads reports whether those locks may be shared, because a payment only reads the collection.
func (t *Tx) SharesReads(c *collection.Collection) bool {
	return t != nil && (t.parent.SharesReads(c) || t.payment && !t.declares(c) && !t.parent.LocksReads(c))
}

// IsPayment reports whether this transaction, or one around it, keeps all that it reads from changing.
func (t *Tx) IsPayment() bool { return t != nil && (t.payment || t.parent.IsPayment()) }

// CheckWrite refuses a write to a collection that this transaction, or one around it, does not declare.
func (t *Tx) CheckWrite(c *collection.Collection) error {
	switch {
	case t == nil:
		return nil
	case !t.declares(c):
		return errs.Invalidf("the transaction's flow declares no write to %s; add strategy.Write(%q, rows)", c.Name(), c.Name())
	case t.Decision.Strategy == strategy.NoLock:
		return errs.Invalidf("the transaction is read-only")
	default:
		return t.parent.CheckWrite(c)
	}
}
