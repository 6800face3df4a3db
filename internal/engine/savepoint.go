package engine

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters"
)

// savepointGrace is how long a step with a savepoint may go on after its context has ended.
const savepointGrace = time.Second

// savepoint is a place that a transaction can go back to. The adapter hears of
// it only with the next call.
type savepoint struct {
	tx   *transaction
	mark noteMark
}

func (t *transaction) savepoint() *savepoint {
	t.wanted++
	point := &savepoint{tx: t, mark: t.mark()}
	t.noteSQL()
	return point
}

// release keeps the work done since the savepoint. If it fails, rollBack must follow.
func (p *savepoint) release(ctx context.Context) error {
	return p.leave(ctx, adapters.Tx.Release)
}

// rollBack undoes the work done since the savepoint. If that fails, nobody
// knows what the transaction holds, so it ends.
func (p *savepoint) rollBack(ctx context.Context) error {
	p.tx.undoTo(p.mark, false)
	err := p.leave(ctx, adapters.Tx.RollbackTo)
	if err != nil {
		p.tx.abort(err)
	}
	return err
}

// leave drops the savepoint.
func (p *savepoint) leave(ctx context.Context, how func(adapters.Tx, context.Context) error) error {
	t := p.tx
	if err := t.hold(); err != nil {
		return err
	}
	defer t.letGo()
	if t.made == t.wanted {
		if err := t.savepointStep(ctx, how); err != nil {
			return err
		}
		t.made--
	}
	t.wanted--
	return nil
}

// savepointStep makes or drops a savepoint. It outlasts the context, which may be
// only a nested transaction's: the enclosing one cannot go on after half a step.
func (t *transaction) savepointStep(ctx context.Context, step func(adapters.Tx, context.Context) error) error {
	if ctx.Done() == nil {
		return step(t.tx, ctx)
	}
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(savepointGrace, cancel) })()
	err := step(t.tx, longer)
	if err != nil && longer.Err() != nil {
		return ctx.Err()
	}
	return err
}
