package engine

import "context"

// A hook waits in its scope, which hands it to the enclosing one when it is kept.
// An atomic batch and a single Mutate can be undone too, but have no scope. So a
// hook that comes from a change function carries a condition, which is asked after the commit.

// AfterCommit runs hook once the context's transaction is committed, or at once if there is none.
func AfterCommit(ctx context.Context, hook func()) {
	s := innermost(ctx)
	if s == nil {
		hook()
		return
	}
	s, held := s.resolve()
	if held != nil {
		hook = onlyIf(s.changeOutcome(false), hook)
	}
	s.afterCommit(hook)
}

func (s *scope) afterCommit(hook func()) {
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

// changeOutcome returns the condition for a hook, or nil if no change function is running in the scope,
// whose turn the caller has. Work with writes of its own keeps them, and its hooks, if only the Mutate fails.
func (s *scope) changeOutcome(ownWrites bool) func() bool {
	changing := s.tx.changing
	if len(changing) == 0 || changing[len(changing)-1].joined != s {
		return nil
	}
	save := changing[len(changing)-1]
	mutate := &save.tasks[save.next]
	run, undone := mutate.Entity, false // each run of the function gets a new entity
	s.tx.onRollBack(func(bool) { undone = true })
	return func() bool { return !undone && (ownWrites || mutate.state == stored && mutate.Entity == run) }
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
