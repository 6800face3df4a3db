package engine

import (
	"cmp"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// policy is what a Transact's options mean for the work inside it. A nested one
// can add locks and forbid writes, but never the reverse.
type policy struct {
	parent      *policy
	flow        strategy.Flow // empty if none is declared
	decision    strategy.Decision
	override    strategy.Strategy
	isolation   sql.IsolationLevel
	lockTimeout time.Duration
	attempts    int
	transition  bool
	// snapshot means that the adapter's transaction is a read-only one, which locks nothing.
	snapshot bool
}

// newPolicy returns the policy of a transaction inside a scope, whose turn the caller has, or with nil of an outermost one.
func (e *Engine) newPolicy(opts contracts.TxOptions, within *scope) (*policy, error) {
	if err := checkOptions(opts.Strategy, opts.Attempts, opts.LockTimeout); err != nil {
		return nil, err
	}
	if !e.report.AtomicBatch {
		return nil, e.lacks("a transaction", capabilities.AtomicBatch)
	}
	isolation, err := isolationFor(opts.Isolation)
	if err != nil {
		return nil, err
	}
	w := e.flowWork(opts)
	p := &policy{
		flow: slices.Clone(opts.Flow), override: opts.Strategy, isolation: isolation,
		lockTimeout: cmp.Or(opts.LockTimeout, e.config.LockTimeout),
		attempts:    e.attemptsFor(opts.Attempts, w.transition), transition: w.transition,
	}
	if p.decision, err = e.decide(w); err != nil {
		return nil, err
	}
	if within == nil {
		p.snapshot = p.readOnly()
		return p, nil
	}
	parent := within.policy
	if isolation > parent.isolation {
		return nil, invalidf("a nested transaction cannot raise the isolation level to %v", isolation)
	}
	p.parent, p.isolation, p.lockTimeout = parent, parent.isolation, cmp.Or(opts.LockTimeout, parent.lockTimeout)
	p.snapshot = parent.snapshot || p.readOnly() && !within.tx.hasBegun()
	if p.locksForSnapshot() && !e.hasLocks() {
		return nil, e.lacks("a read-only flow inside a transaction that has begun", capabilities.Locks)
	}
	return p, nil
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
func (e *Engine) flowWork(opts contracts.TxOptions) work {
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
	e.mu.RLock()
	defer e.mu.RUnlock()
	for _, c := range e.collections {
		if opts.Flow.Writes(c.name()) {
			w.payment = w.payment || c.mapping.Payment
			// A write alone is not yet a read-change-write; vetWrite refuses one that turns out to be.
			w.tokenless = w.tokenless || !c.hasToken() && opts.Strategy == strategy.Auto && e.hasLocks()
		}
	}
	return w
}

func (p *policy) readOnly() bool {
	return p != nil && (p.decision.Strategy == strategy.NoLock || p.parent.readOnly())
}

// locksForSnapshot reports whether the work is read-only, but in a transaction whose every read
// sees the latest commits. Then only locks keep it from seeing half of another's work.
func (p *policy) locksForSnapshot() bool {
	return p.readOnly() && !p.snapshot && p.isolation == sql.LevelReadCommitted
}

// beginsLazily reports whether the work can do without the adapter's transaction
// until it writes. Optimistic work should, since beginning may take the database's lock.
func (p *policy) beginsLazily() bool {
	return p.decision.Strategy == strategy.Optimistic && !p.decision.Fallback && p.isolation == sql.LevelReadCommitted
}

func (p *policy) declares(c *Collection) bool { return len(p.flow) == 0 || p.flow.Writes(c.name()) }

// locksReads reports whether entities that are read from the collection stay locked.
func (p *policy) locksReads(c *Collection) bool {
	switch {
	case p == nil || p.snapshot || !c.engine.hasLocks():
		return false
	case p.parent.locksReads(c) || p.locksForSnapshot():
		return true
	case p.readOnly():
		return false
	case p.decision.Strategy == strategy.Optimistic && p.override == strategy.Auto:
		// For may have bound the type only after the decision.
		return p.declares(c) && (c.mapping.Payment || !c.hasToken())
	default:
		return p.declares(c) && p.decision.Strategy == strategy.Pessimistic
	}
}

func (p *policy) checkWrite(c *Collection) error {
	switch {
	case p == nil:
		return nil
	case !p.declares(c):
		return invalidf("the transaction's flow declares no write to %s; add strategy.Write(%q, rows)", c.name(), c.name())
	case p.decision.Strategy == strategy.NoLock:
		return invalidf("the transaction is read-only")
	default:
		return p.parent.checkWrite(c)
	}
}
