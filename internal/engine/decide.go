package engine

import (
	"time"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// work is what the selector needs to know about a batch or a transaction.
type work struct {
	flow       strategy.Flow
	override   strategy.Strategy
	writes     bool // the flow has a write step
	payment    bool // by an option, a step or a tag
	transition bool
	several    bool // it may have more than one operation
	tokenless  bool // it reads, changes and writes a type that has no token
}

// decide adds to the selector's decision what a flow cannot show, and refuses
// work that the adapter cannot do safely.
func (e *Engine) decide(w work) (strategy.Decision, error) {
	flow := w.flow[:len(w.flow):len(w.flow)]
	if w.payment {
		flow = append(flow, strategy.Payment())
	}
	if w.transition {
		flow = append(flow, strategy.Transition())
	}
	decision := strategy.Select(flow)
	switch {
	case w.override == strategy.NoLock && w.writes:
		return strategy.Decision{}, invalidf("a write cannot be forced to take no lock")
	case w.override == strategy.Optimistic && w.tokenless:
		return strategy.Decision{}, errNoToken
	case w.override != strategy.Auto:
		decision = strategy.Decision{Strategy: w.override, Rule: strategy.RuleOverride}
	case w.tokenless && decision.Strategy == strategy.Optimistic:
		decision = strategy.Decision{Strategy: strategy.Pessimistic, Rule: strategy.RuleNoToken}
	}
	if e.hasLocks() {
		return decision, nil
	}
	if what := w.needsLocks(); what != "" {
		return strategy.Decision{}, e.lacks(what, capabilities.Locks)
	}
	if decision.Strategy == strategy.Pessimistic {
		decision.Strategy, decision.Fallback = strategy.Optimistic, true
	}
	return decision, nil
}

var errNoToken = invalidf("a type without a token cannot be changed optimistically; add a token or leave Strategy unset")

const tokenlessWork = "changing a type without a token"

// needsLocks names work for which token checks are no substitute.
func (w work) needsLocks() string {
	switch {
	case w.payment && w.several:
		return "a payment of more than one operation"
	case w.transition:
		return "a transition"
	case w.override == strategy.Pessimistic:
		return "the pessimistic strategy"
	case w.tokenless:
		return tokenlessWork
	default:
		return ""
	}
}

// checkOptions checks the options that batches and transactions share.
func checkOptions(override strategy.Strategy, attempts int, lockTimeout time.Duration) error {
	switch {
	case override < strategy.Auto || override > strategy.Pessimistic:
		return invalidf("unknown strategy %d", int(override))
	case attempts < 0:
		return invalidf("Attempts is %d; it cannot be negative", attempts)
	case lockTimeout < 0:
		return invalidf("LockTimeout is %v; it cannot be negative", lockTimeout)
	default:
		return nil
	}
}

// plan says how a batch will run.
type plan struct {
	decision strategy.Decision
	atomic   bool
	attempts int
}

func (e *Engine) plan(w work, opts contracts.BatchOptions) (plan, error) {
	if err := checkOptions(opts.Strategy, opts.Attempts, opts.LockTimeout); err != nil {
		return plan{}, err
	}
	if opts.RequireAtomic && !e.report.AtomicBatch {
		return plan{}, e.lacks("RequireAtomic", capabilities.AtomicBatch)
	}
	w.override, w.payment, w.transition = opts.Strategy, w.payment || opts.Payment, opts.Transition
	decision, err := e.decide(w)
	if err != nil {
		return plan{}, err
	}
	return plan{decision, opts.RequireAtomic || w.payment, e.attemptsFor(opts.Attempts, opts.Transition)}, nil
}
