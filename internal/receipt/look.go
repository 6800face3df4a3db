package receipt

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
)

var errVanished = errors.New("the receipt can neither be written nor be read")

// look returns the mark of the receipt that is stored for good under an id, or NULL if there is none.
// It goes past [backend.Call], since it is no operation of the application's.
func (b *Book) look(ctx context.Context, id adapters.Value, lockTimeout time.Duration) (mark adapters.Value, err error) {
	err = b.backend.Direct(func(adapters.Session) error {
		transactor, _ := b.backend.Adapter.(adapters.Transactor) // it has AtomicBatch
		tx, err := transactor.Begin(ctx, adapters.BeginRequest{Isolation: sql.LevelReadCommitted, LockTimeout: lockTimeout})
		if err != nil {
			return err
		}
		if mark, err = b.awaitMark(ctx, tx, id, lockTimeout); err != nil {
			tx.Rollback()
			return err
		}
		return tx.Commit(ctx)
	})
	return mark, err
}

// awaitMark is markOf once every transaction that has written the receipt has ended, and leaves its own transaction one that has written.
// A read would not wait for those others, but an insert does. Even one that fails is undone, so the transaction stays usable.
//
// On another node of a cluster the insert waits for nothing. There, of two transactions that write a key, only the first
// to commit is stored. So an insert that succeeds is deleted and not undone, and its commit keeps the other from landing later.
func (b *Book) awaitMark(ctx context.Context, tx adapters.Tx, id adapters.Value, lockTimeout time.Duration) (mark adapters.Value, err error) {
	if err := tx.Savepoint(ctx); err != nil {
		return mark, err
	}
	blank := &Receipt{id: id, mark: noMark}
	inserting := b.apply(ctx, tx, adapters.Insert, blank, lockTimeout)
	switch {
	case inserting == nil && b.apply(ctx, tx, adapters.Delete, blank, lockTimeout) == nil:
		return mark, tx.Release(ctx)
	case inserting != nil && !errors.Is(inserting, errTaken):
		return mark, inserting
	}
	if err := tx.RollbackTo(ctx); err != nil {
		return mark, err
	}
	if inserting != nil {
		if mark, err = b.markOf(ctx, tx, id, lockTimeout); err != nil || mark.IsNull() {
			return mark, cmp.Or(err, errVanished)
		}
	}
	return mark, b.writeWitness(ctx, tx, lockTimeout)
}

// noMark is the mark of a row that stands for no work.
var noMark = adapters.Text("")

// newBlank returns a receipt that stands for no work, and for nobody's key.
func newBlank() *Receipt { return &Receipt{id: newReceipt(rand.Text()).id, mark: noMark} }

// writeWitness adds a row and deletes it again, so that the transaction has written. Only then does
// its commit wait until the disk and a synchronous standby have it, and with it all earlier commits.
// If the role may not delete, the row stays until it is forgotten.
func (b *Book) writeWitness(ctx context.Context, tx adapters.Tx, lockTimeout time.Duration) error {
	witness := newBlank()
	if err := b.apply(ctx, tx, adapters.Insert, witness, lockTimeout); err != nil {
		return err
	}
	if err := tx.Savepoint(ctx); err != nil {
		return err
	}
	if b.apply(ctx, tx, adapters.Delete, witness, lockTimeout) != nil {
		return tx.RollbackTo(ctx)
	}
	return tx.Release(ctx)
}
