package txn

import (
	"context"

	"github.com/repokit/repokit/internal/undo"
)

// Savepoint is a place that a transaction can go back to, in the store and in its undo log.
type Savepoint struct {
	tx   *Transaction
	mark undo.Mark
}

// Savepoint pushes a savepoint. Release or RollBack must follow.
func (t *Transaction) Savepoint() *Savepoint {
	t.backendTx.Savepoint()
	t.savepoints++
	point := &Savepoint{tx: t, mark: t.Log.Mark()}
	t.expectSQL()
	return point
}

// Release keeps the work done since the savepoint. If it fails, RollBack must follow.
func (p *Savepoint) Release(ctx context.Context) error {
	err := p.tx.backendTx.Release(ctx)
	if err == nil {
		p.tx.savepoints--
	}
	return err
}

// RollBack undoes the work done since the savepoint. If it fails, the transaction has ended.
func (p *Savepoint) RollBack(ctx context.Context) error {
	p.tx.savepoints--
	p.tx.undoTo(p.mark, false)
	return p.tx.backendTx.RollBackToSavepoint(ctx)
}
