// Package plan decides how work will run, from its options, the tags of its types
// and the adapter's capabilities. It does no I/O, and a plan never changes.
//
// Work that the adapter cannot do safely is refused here, before anything runs.
// The one downgrade, from locks to token checks, shows in the decision as Fallback.
package plan

import (
	"time"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/strategy"
)

// Planner plans the work of one store.
type Planner struct {
	Report capabilities.Report
	// Attempts and LockTimeout are for work whose options give none.
	Attempts    int
	LockTimeout time.Duration
	// AttemptsSet means that the application has chosen Attempts.
	AttemptsSet bool
	Collections *collection.Registry
}

func (p *Planner) hasLocks() bool { return p.Report.Locking != capabilities.NoLocking }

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
func (p *Planner) decide(w work) (strategy.Decision, error) {
	flow := append(make(strategy.Flow, 0, 4), w.flow...)
	if w.payment {
		flow = append(flow, strategy.Payment())
	}
	if w.transition {
		flow = append(flow, strategy.Transition())
	}
	decision := strategy.Select(flow)
	switch {
	case w.override == strategy.NoLock && w.writes:
		return strategy.Decision{}, errs.Invalidf("a write cannot be forced to take no lock")
	case w.override == strategy.Optimistic && w.tokenless:
		return strategy.Decision{}, errNoToken
	case w.override != strategy.Auto:
		decision = strategy.Decision{Strategy: w.override, Rule: strategy.RuleOverride}
	case w.tokenless && decision.Strategy == strategy.Optimistic:
		decision = strategy.Decision{Strategy: strategy.Pessimistic, Rule: strategy.RuleNoToken}
	}
	if p.hasLocks() {
		return decision, nil
	}
	if what := w.needsLocks(); what != "" {
		return strategy.Decision{}, errs.Lacks(p.Report, what, capabilities.Locks)
	}
	if decision.Strategy == strategy.Pessimistic {
		decision.Strategy, decision.Fallback = strategy.Optimistic, true
	}
	return decision, nil
}

var errNoToken = errs.Invalidf("a type without a token cannot be changed optimistically; add a token or leave Strategy unset")

const tokenlessWork = "changing a type without a token"

// RefuseUnlocked returns the error for writing back an entity that has no token and was read without a lock.
func (p *Planner) RefuseUnlocked() error {
	if p.hasLocks() {
		return errNoToken
	}
	return errs.Lacks(p.Report, tokenlessWork, capabilities.Locks)
}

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
		return errs.Invalidf("unknown strategy %d", int(override))
	case attempts < 0:
		return errs.Invalidf("Attempts is %d; it cannot be negative", attempts)
	case lockTimeout < 0:
		return errs.Invalidf("LockTimeout is %v; it cannot be negative", lockTimeout)
	default:
		return nil
	}
}

// attempts returns how often to try work. asked is its Attempts option, which is zero if it is not set.
func (p *Planner) attempts(asked int, transition bool) int {
	switch {
	case asked > 0:
		return asked
	case transition:
		return 1
	default:
		return p.Attempts
	}
}
