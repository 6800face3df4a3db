package engine

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters"
)

// savepoint is a place that a transaction can go back to. The adapter hears of
// it only with the next call.
type savepoint struct {
	tx   *transaction
	mark noteMark
	left bool
}

func (t *transaction) savepoint() *savepoint {
	t.wanted++
	return &savepoint{tx: t, mark: t.mark()}
}

// release keeps the work done since the savepoint.
func (p *savepoint) release(ctx context.Context) error {
	return p.leave(ctx, adapters.Tx.Release)
}

// rollBack undoes the work done since the savepoint, even if the context that did it has ended.
func (p *savepoint) rollBack(ctx context.Context) error {
	p.tx.undoTo(p.mark, false)
	if ctx.Err() != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
	}
	return p.leave(ctx, adapters.Tx.RollbackTo)
}

// leave drops the savepoint. If that fails, nobody knows what the transaction holds, so it ends.
func (p *savepoint) leave(ctx context.Context, how func(adapters.Tx, context.Context) error) error {
	t := p.tx
	if p.left {
		return t.cause()
	}
	p.left = true
	t.wanted--
	if err := t.hold(); err != nil {
		return err
	}
	defer t.letGo()
	if t.made <= t.wanted {
		return nil
	}
	t.made--
	err := how(t.tx, ctx)
	if err != nil {
		t.end(err)
	}
	return err
}
