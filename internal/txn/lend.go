package txn

import (
	"context"
	"reflect"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
)

// txLender is the transaction of a [sharer].
type txLender interface {
	// LendTx calls use with a value of the type, which stands for the transaction until use returns, and cannot
	// end it. Use may call the transaction between its statements. The error tells that a statement has failed.
	LendTx(ctx context.Context, as reflect.Type, lockTimeout time.Duration, use func(tx any)) error
}

// Lend gives fn the context's transaction, as a value of the type. An error from fn is returned as it is.
func (r Runner) Lend(ctx context.Context, as reflect.Type, fn func(tx any) error) error {
	c := r.Backend.NewCall("lend", "")
	c.Attempts = 1
	var fnErr error
	err := lendTx(ctx, &c, as, func(tx any) { fnErr = fn(tx) })
	if fnErr != nil {
		return c.Finish(ctx, fnErr)
	}
	return c.Finish(ctx, c.Word(nil, err))
}

func lendTx(ctx context.Context, c *backend.Call, as reflect.Type, use func(tx any)) error {
	b, scope := c.Backend, Of(ctx, c.Backend)
	if err := b.Admit(ctx); err != nil && scope == nil {
		return err
	}
	if err := checkTxType(b, as, func(given, own reflect.Type) bool { return given == own }); err != nil {
		return err
	}
	if scope == nil {
		return errs.Invalidf("the context carries no transaction to lend; call Lend inside Transact")
	}
	scope, endTurn, err := scope.TakeTurn(ctx)
	if err != nil {
		return err
	}
	defer endTurn()
	if err := b.Admit(ctx); err != nil {
		return err
	}
	scope.Join(c)
	c.Decision = scope.Plan.Decision
	err = c.Use(ctx, backend.Write, func(session adapters.Session) error {
		lender, ok := session.(txLender)
		if !ok {
			return errs.Lacks(b.Report, "lending a transaction", capabilities.RawSQL)
		}
		return lender.LendTx(ctx, as, c.Locks.Timeout, func(tx any) {
			defer scope.enterSQL(c.Held(), nil)()
			defer scope.Tx.share(tx)()
			use(tx)
		})
	})
	if err != nil {
		scope.Fail(c.Word(nil, err))
	}
	return err
}
