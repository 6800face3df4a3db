package txn

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
)

// SQL lends fn the transaction's connection, or a pooled one. An error from fn is returned as it is.
// op names the call, to the observer and in other errors.
func (r Runner) SQL(ctx context.Context, op string, fn func(contracts.DBTX) error) error {
	c := r.Backend.NewCall(op, "")
	c.Attempts = 1
	var fnErr error
	err := lendSQL(ctx, &c, fn, &fnErr)
	if fnErr != nil {
		return c.Finish(ctx, fnErr)
	}
	return c.Finish(ctx, c.Word(nil, err))
}

// lendSQL keeps the error of fn apart from its own, since only a failed statement makes a scope rollback-only.
func lendSQL(ctx context.Context, c *backend.Call, fn func(contracts.DBTX) error, fnErr *error) error {
	b, scope := c.Backend, Of(ctx, c.Backend)
	if scope != nil {
		var endTurn func()
		var err error
		if scope, endTurn, err = scope.TakeTurn(ctx); err != nil {
			return err
		}
		defer endTurn()
		scope.Join(c)
		c.Decision = scope.Plan.Decision
	}
	switch err := b.Admit(ctx); {
	case err != nil:
		return err
	case fn == nil:
		return errs.Invalidf("the function is nil")
	case !b.Report.RawSQL:
		return errs.Lacks(b.Report, "raw SQL", capabilities.RawSQL)
	}

	lend := func(session adapters.Session) error {
		lender, ok := session.(adapters.SQLLender)
		if !ok {
			return errs.Lacks(b.Report, "raw SQL in a transaction", capabilities.RawSQL)
		}
		return lender.SQL(ctx, adapters.SQLRequest{LockTimeout: c.Locks.Timeout, Use: func(db contracts.DBTX) error {
			conn := &lentConn{db: db, scope: scope}
			defer conn.end()
			if scope != nil {
				defer scope.enterSQL(c.Held(), conn.rowsOpen)()
			}
			*fnErr = fn(conn)
			return nil
		}})
	}
	if scope == nil {
		return lend(b.Adapter) // not through Direct, since Close does not wait for application code
	}
	if err := c.Use(ctx, backend.Write, lend); err != nil {
		return scope.FailWrite(c.Word(nil, err))
	}
	return nil
}

// enterSQL records that the calling goroutine, which has the turn, runs the application's SQL until leave. rowsOpen may be nil.
func (s *Scope) enterSQL(held *locking.Held, rowsOpen func() bool) (leave func()) {
	leaveCallback := s.enterCallback(callback{scope: s, rowsOpen: rowsOpen})
	s.Tx.lentSQL++
	s.Tx.expectSQL()
	held.RanSQL()
	return func() {
		held.RanSQL()
		s.Tx.lentSQL--
		leaveCallback()
	}
}
