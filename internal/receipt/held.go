package receipt

import (
	"context"
	"errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/undo"
)

// Held is the receipts of an application's transaction, in which any number
// of calls may have keys. It serves one goroutine at a time, as the transaction does.
type Held struct {
	book    *Book
	entries map[adapters.Value]*entry // by id
	// oldest is undone last, so it stands for the whole transaction. It is nil if there are no entries.
	oldest *Receipt
	// whole means that oldest is the outermost call's, which no savepoint can undo.
	whole bool
	// repeated means that a call has been ErrRepeated.
	repeated bool
}

type entry struct {
	finished bool // its work has ended
	undone   bool
}

// Held returns the receipts of a transaction. [Book.Release] must follow.
func (b *Book) Held(tx *backend.Tx) *Held {
	h := b.find(tx)
	if h == nil {
		h = &Held{book: b, entries: map[adapters.Value]*entry{}}
		b.held.Store(tx, h)
	}
	return h
}

// find returns nil, and allocates nothing, if no call in the transaction has had a key.
func (b *Book) find(tx *backend.Tx) *Held {
	if b == nil {
		return nil
	}
	found, _ := b.held.Load(tx)
	h, _ := found.(*Held)
	return h
}

// Release follows the end of an application's transaction.
func (b *Book) Release(tx *backend.Tx) {
	if b.find(tx) != nil {
		b.held.Delete(tx)
	}
}

// ClaimWhole is [Book.Claim] for the key of the outermost call.
func (h *Held) ClaimWhole(ctx context.Context, c *backend.Call, key string) error {
	r, err := h.book.Claim(ctx, c, key)
	if err == nil {
		h.entries[r.id], h.oldest, h.whole = &entry{}, r, true
	}
	return err
}

var errEnclosing = errs.Invalidf("the IdempotencyKey is that of the work around this call; give each its own")

// Claim writes the receipt of work inside the transaction. The work has just set a savepoint,
// which it must roll back to after an error. Without one, it calls finish when it ends.
func (h *Held) Claim(ctx context.Context, c *backend.Call, key string, log *undo.Log) (finish func(), err error) {
	r := newReceipt(key)
	first := h.entries[r.id]
	if first != nil && !first.finished {
		return nil, errEnclosing
	}
	// Only the store knows whether a first call still stands, since raw SQL may have undone it.
	if err := h.book.write(ctx, c, r); errors.Is(err, errTaken) {
		h.repeated = true
		return nil, &repeatError{held: h, id: r.id, first: first}
	} else if err != nil {
		return nil, err
	}
	e := &entry{}
	if h.entries[r.id] = e; h.oldest == nil {
		h.oldest = r
	}
	log.OnRollBack(func(bool) {
		e.undone = true
		if delete(h.entries, r.id); h.oldest == r {
			h.oldest = nil
		}
	})
	return func() { e.finished = true }, nil
}

// CommitHeld is [Book.Commit] for an application's transaction, which may or may not hold receipts.
// The commit also confirms the receipts that calls in it have met.
func (b *Book) CommitHeld(ctx context.Context, c *backend.Call) error {
	h := b.find(c.Tx)
	if h == nil {
		return c.Commit(ctx)
	}
	if !h.whole && (h.oldest != nil || h.repeated) {
		err := c.Use(ctx, backend.Write, func(session adapters.Session) error {
			tx, _ := session.(adapters.Tx)
			if h.oldest == nil {
				return b.writeWitness(ctx, tx, c.Locks.Left())
			}
			if raw, ok := tx.(rawSavepointer); !ok || !raw.HadRawSavepoint() {
				return nil
			}
			h.oldest = newBlank()
			return b.apply(ctx, tx, adapters.Insert, h.oldest, c.Locks.Left())
		})
		if err != nil {
			return err
		}
	}
	return b.Commit(ctx, c, h.oldest)
}

// rawSavepointer is a transaction in which raw SQL can undo a receipt unseen.
// If it may have, the commit goes by a row that is written last.
type rawSavepointer interface {
	HadRawSavepoint() bool
}

// repeatError is the ErrRepeated of a call inside a transaction. It holds only as long as that transaction goes on.
type repeatError struct {
	held  *Held
	id    adapters.Value
	first *entry // nil unless the first call was in the same transaction
}

func (*repeatError) Error() string { return contracts.ErrRepeated.Error() }
func (*repeatError) Unwrap() error { return contracts.ErrRepeated }
