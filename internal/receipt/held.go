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

// Held is the receipts of an application's transaction, in which any number of calls may have
// keys. Its zero value holds none. It serves one goroutine at a time, as the transaction does.
type Held struct {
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

func (h *Held) add(r *Receipt) *entry {
	if h.entries == nil {
		h.entries = map[adapters.Value]*entry{}
	}
	e := &entry{}
	if h.entries[r.id] = e; h.oldest == nil {
		h.oldest = r
	}
	return e
}

// ClaimWhole is [Book.Claim] for the key of the outermost call.
func (b *Book) ClaimWhole(ctx context.Context, c *backend.Call, h *Held, key string) error {
	r, err := b.Claim(ctx, c, key)
	if err == nil {
		h.add(r)
		h.whole = true
	}
	return err
}

var errEnclosing = errs.Invalidf("the IdempotencyKey is that of the work around this call; give each its own")

// ClaimPart writes the receipt of work inside the transaction. The work has just set a savepoint,
// which it must roll back to after an error. Without one, it calls finish when it ends.
func (b *Book) ClaimPart(ctx context.Context, c *backend.Call, h *Held, key string, log *undo.Log) (finish func(), err error) {
	r := newReceipt(key)
	first := h.entries[r.id]
	if first != nil && !first.finished {
		return nil, errEnclosing
	}
	// Only the store knows whether a first call still stands, since raw SQL may have undone it.
	if err := b.write(ctx, c, r); errors.Is(err, errTaken) {
		h.repeated = true
		return nil, &repeatError{held: h, id: r.id, first: first}
	} else if err != nil {
		return nil, err
	}
	e := h.add(r)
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
func (b *Book) CommitHeld(ctx context.Context, c *backend.Call, h *Held) error {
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

// HandOver takes the place of CommitHeld where the commit is the application's. That
// commit confirms the receipts that calls have met only if something is written, so HandOver sees to that.
func (b *Book) HandOver(ctx context.Context, c *backend.Call, h *Held) error {
	if h.repeated && h.oldest == nil {
		err := c.Use(ctx, backend.Write, func(session adapters.Session) error {
			tx, _ := session.(adapters.Tx)
			return b.writeWitness(ctx, tx, c.Locks.Left())
		})
		if err != nil {
			return err
		}
	}
	return c.Commit(ctx)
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
