package txn

import (
	"context"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
)

// Lock locks a name until the context's transaction ends.
func (r Runner) Lock(ctx context.Context, name string) error {
	c := r.Backend.NewCall("lock", "")
	c.Attempts = 1
	return c.Finish(ctx, c.Word(name, lockName(ctx, &c, name)))
}

func lockName(ctx context.Context, c *backend.Call, name string) error {
	b, scope := c.Backend, Of(ctx, c.Backend)
	switch err := b.Admit(ctx); {
	case err != nil && scope == nil:
		return err
	case !b.HasLocks() || b.HasRowLocks() && !b.Report.QuestionLocks:
		return errs.Lacks(b.Report, "a named lock", capabilities.QuestionLocks)
	case scope == nil:
		return errs.Invalidf("a lock lasts until its transaction ends, so take it inside Transact")
	}
	scope, endTurn, err := scope.TakeTurn(ctx)
	if err != nil {
		return scope.FailWrite(c.Word(name, err))
	}
	defer endTurn()
	scope.Join(c)
	c.Decision = scope.Plan.Decision
	switch err = b.Admit(ctx); {
	case err != nil:
	case scope.Plan.ReadOnly():
		err = errs.Invalidf("a read-only transaction takes no named lock")
	case b.HasRowLocks():
		err = c.Locks.Lock(ctx, c, name)
	default: // the database's lock stands for every name
		err = c.Begin(ctx)
	}
	if err != nil {
		return scope.FailWrite(c.Word(name, err))
	}
	return nil
}
