package txn

import "context"

// A hook waits in its scope, and moves to the enclosing scope when the scope's work is kept.
// An atomic batch and a single Mutate can be undone too, but have no scope. So a
// hook that comes from a change function carries a condition, which is asked after the commit.

// AfterCommit runs hook once the context's transaction is committed, or at once if there is none.
func AfterCommit(ctx context.Context, hook func()) {
	s := innermost(ctx)
	if s == nil {
		hook()
		return
	}
	s, within := s.resolve()
	if s.Tx.joined {
		for ; s != nil; s = s.parent {
			s.Fail(errHookInJoin)
		}
		return
	}
	if within != nil {
		hook = onlyIf(s.changeOutcome(false), hook)
	}
	s.afterCommit(hook)
}

func (s *Scope) afterCommit(hook func()) {
	if s == nil {
		hook()
		return
	}
	s.mu.Lock()
	kept, wanted := s.state == scopeKept, s.hooksWanted
	if !kept {
		s.hooks = append(s.hooks, hook) // those of a scope that is undone never run
	}
	s.mu.Unlock()
	if kept {
		s.parent.afterCommit(onlyIf(wanted, hook))
	}
}

// keep marks a closed scope's work as kept, and passes its hooks on. wanted is nil, or a further condition for them.
func (s *Scope) keep(wanted func() bool) {
	s.mu.Lock()
	hooks := s.hooks
	s.state, s.hooks, s.hooksWanted = scopeKept, nil, wanted
	s.mu.Unlock()
	for _, hook := range hooks {
		s.parent.afterCommit(onlyIf(wanted, hook))
	}
}

// changeOutcome returns the condition for a hook, or nil if no change function is running in the scope. The caller has
// the turn. ownWrites means that the hook is from a nested Transact that wrote: its writes and hooks outlast a failed Mutate.
func (s *Scope) changeOutcome(ownWrites bool) func() bool {
	changing := s.Tx.changing
	if len(changing) == 0 || changing[len(changing)-1].scope != s {
		return nil
	}
	stored, undone := changing[len(changing)-1].Outcome(), false
	s.Tx.Log.OnRollBack(func(bool) { undone = true })
	return func() bool { return !undone && (ownWrites || stored()) }
}

func onlyIf(wanted func() bool, hook func()) func() {
	if wanted == nil {
		return hook
	}
	return func() {
		if wanted() {
			hook()
		}
	}
}
