package backend

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters"
)

// savepointGrace is how long a step with a savepoint may go on after its context has ended.
const savepointGrace = time.Second

// Savepoint pushes a savepoint. The adapter hears of it only with the next call.
func (t *Tx) Savepoint() {
	t.wanted++
	t.held.Push()
}

// savepointNow pushes a savepoint for one call, in a transaction that has all its others. It
// does not outlast the context, since a failure fails the call, and the call's scope with it.
func (t *Tx) savepointNow(ctx context.Context) error {
	if err := t.tx.Savepoint(ctx); err != nil {
		return err
	}
	t.Savepoint()
	t.made++
	return nil
}

// Release pops the newest savepoint, and keeps the work done since. If it fails, RollBackToSavepoint must follow.
func (t *Tx) Release(ctx context.Context) error {
	err := t.pop(ctx, adapters.Tx.Release)
	if err == nil {
		t.held.Release()
	}
	return err
}

// RollBackToSavepoint pops the newest savepoint, and undoes the work done since.
// If that fails, nobody knows what the transaction holds, so it ends.
func (t *Tx) RollBackToSavepoint(ctx context.Context) error {
	t.held.RollBack()
	err := t.pop(ctx, adapters.Tx.RollbackTo)
	if err != nil {
		t.abort(err)
	}
	return err
}

// unlock goes back to the newest savepoint, which stays, or to the start if there is none or that would free no row.
func (t *Tx) unlock(ctx context.Context) error {
	if t.wanted == 0 || t.held.KeepsRowLocks {
		return t.beginAgain(ctx)
	}
	err := t.RollBackToSavepoint(ctx)
	if err == nil {
		t.Savepoint()
	}
	return err
}

func (t *Tx) makeSavepoints(ctx context.Context) error {
	for ; t.made < t.wanted; t.made++ {
		if err := t.savepointStep(ctx, adapters.Tx.Savepoint); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tx) pop(ctx context.Context, how func(adapters.Tx, context.Context) error) error {
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if t.made == t.wanted {
		if err := t.savepointStep(ctx, how); err != nil {
			return err
		}
		t.made--
	}
	t.wanted--
	return nil
}

// savepointStep makes or drops a savepoint, and goes on for a while after ctx has ended. ctx may
// belong to a nested transaction, and an interrupted step would break the enclosing transaction too.
func (t *Tx) savepointStep(ctx context.Context, step func(adapters.Tx, context.Context) error) error {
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
