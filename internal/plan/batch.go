package plan

import (
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/strategy"
)

// Writes describes the operations of a batch, or a single write.
type Writes struct {
	// Entities counts the distinct entities. Counting may stop where [EnoughEntities] says so.
	Entities int
	// Several means that there may be more than one operation.
	Several bool
	// Payment means that one of the types has the payment tag.
	Payment bool
	// Tokenless means that a type without a token is read, changed and written.
	Tokenless bool
}

// EnoughEntities reports whether more than n entities would get the same decision as n.
func EnoughEntities(n int) bool {
	return strategy.Select(strategy.Flow{strategy.Write("", n)}).Rule == strategy.RuleHighRowImpact
}

// Batch says how a batch will run.
type Batch struct {
	Decision strategy.Decision
	Atomic   bool
	Attempts int
}

// Batch plans a batch, or a single write.
func (p *Planner) Batch(writes Writes, opts contracts.BatchOptions) (Batch, error) {
	if err := checkOptions(opts.Strategy, opts.Attempts, opts.LockTimeout); err != nil {
		return Batch{}, err
	}
	if opts.RequireAtomic && !p.Report.AtomicBatch {
		return Batch{}, errs.Lacks(p.Report, "RequireAtomic", capabilities.AtomicBatch)
	}
	// Each entity is a write step. The selector counts steps and rows, so two steps can stand for any number.
	steps := strategy.Flow{strategy.Write("", 1), strategy.Write("", writes.Entities-1)}
	w := work{
		flow: steps[:min(writes.Entities, len(steps))], override: opts.Strategy, writes: writes.Entities > 0,
		payment: writes.Payment || opts.Payment, transition: opts.Transition, several: writes.Several, tokenless: writes.Tokenless,
	}
	decision, err := p.decide(w)
	if err != nil {
		return Batch{}, err
	}
	return Batch{Decision: decision, Atomic: opts.RequireAtomic || w.payment, Attempts: p.attempts(opts.Attempts, opts.Transition)}, nil
}
