// Package receipt stores work that has an idempotency key exactly once. It needs nothing
// of an adapter but transactions, and a key that two of them cannot both insert.
//
//   - The receipt is the first thing that such work writes. A second call with the key waits
//     for it, and finds it only if the work is stored.
//   - A receipt bears a random mark of the attempt that wrote it. So a commit in doubt
//     is stored if, once its transaction has ended, the key's receipt has that mark.
//   - What a look at a receipt shows counts only when a later write has been committed.
//     Before that, a standby or the disk may lack it.
//   - Work with a key is ErrRepeated for its own key only, and never for work that has been undone.
package receipt

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
)

// Collection is the name under which receipts are stored.
const Collection = "repokit_receipt"

const maxKeyBytes = 1024

// The columns of a receipt.
const (
	idColumn = iota
	markColumn
	timeColumn
)

// newSchema describes stored data, so it never changes. The id is the key's SHA-256 in lower-case
// hexadecimal, which fits any index and means the same in every encoding and collation.
func newSchema(collection string) *adapters.Schema {
	return &adapters.Schema{
		Collection: collection,
		KeyColumns: 1,
		Columns: []adapters.Column{
			idColumn:   {Name: "id", Field: "ID", Kind: adapters.KindText, Zero: adapters.Text("")},
			markColumn: {Name: "mark", Field: "Mark", Kind: adapters.KindText, Zero: adapters.Text("")},
			timeColumn: {Name: "created_at", Field: "CreatedAt", Kind: adapters.KindTime, Zero: adapters.Time(time.Time{})},
		},
		Indexes: []adapters.Index{{Name: "created_at", Columns: []int{timeColumn}}},
	}
}

// Receipt is what one attempt of some work writes for its key.
type Receipt struct {
	id, mark adapters.Value
}

func newReceipt(key string) *Receipt {
	sum := sha256.Sum256([]byte(key))
	return &Receipt{id: adapters.Text(hex.EncodeToString(sum[:])), mark: adapters.Text(rand.Text())}
}

// Book is a store's receipts, or nil if it keeps none. It is safe for concurrent use.
type Book struct {
	backend     *backend.Backend
	schema      *adapters.Schema
	lockTimeout time.Duration
}

// fullNamer is an adapter in which raw SQL can change what a collection's name means.
type fullNamer interface {
	// FullName returns a name for a prepared collection that means it in every session.
	FullName(*adapters.Schema) string
}

// Open has the adapter prepare the collection.
func Open(ctx context.Context, b *backend.Backend, mode adapters.SchemaMode, lockTimeout time.Duration) (*Book, error) {
	if !b.Report.AtomicBatch {
		return nil, errs.Lacks(b.Report, "WithReceipts", capabilities.AtomicBatch)
	}
	book := &Book{backend: b, schema: newSchema(Collection), lockTimeout: lockTimeout}
	err := b.Direct(func(session adapters.Session) error {
		if err := b.Adapter.Prepare(ctx, adapters.PrepareRequest{Schema: book.schema, Mode: mode, LockTimeout: lockTimeout}); err != nil {
			return err
		}
		if namer, ok := b.Adapter.(fullNamer); ok {
			book.schema = newSchema(namer.FullName(book.schema))
			verify := adapters.PrepareRequest{Schema: book.schema, Mode: adapters.SchemaVerify, LockTimeout: lockTimeout}
			if err := b.Adapter.Prepare(ctx, verify); err != nil {
				return err
			}
		}
		// Only a commit in doubt reads a receipt, and that is a bad moment to learn that the role may not.
		_, err := book.markOf(ctx, session, newReceipt("").id, lockTimeout)
		return err
	})
	return book, errs.Word("open", Collection, nil, err)
}

// ErrReadOnly refuses a key where nothing may be written.
var ErrReadOnly = errs.Invalidf("read-only work cannot have an IdempotencyKey, since its receipt is a write")

// Check refuses a key that the store cannot take. An empty key is none.
func (b *Book) Check(c *backend.Call, key string) error {
	switch {
	case key == "":
		return nil
	case !c.Backend.Report.AtomicBatch:
		return fmt.Errorf("%w, and %w", contracts.ErrInvalid, errs.Lacks(c.Backend.Report, "an IdempotencyKey", capabilities.AtomicBatch))
	case b == nil:
		return errs.Invalidf("an IdempotencyKey needs receipts; open the store with WithReceipts")
	case len(key) > maxKeyBytes:
		return errs.Invalidf("IdempotencyKey has %d bytes; at most 1,024 are allowed", len(key))
	default:
		return nil
	}
}

// Claim writes a key's receipt as the first write of the call's own transaction. After an
// error that transaction must be rolled back. Otherwise [Book.Commit] is the way to commit it.
func (b *Book) Claim(ctx context.Context, c *backend.Call, key string) (*Receipt, error) {
	r := newReceipt(key)
	err := b.write(ctx, c, r)
	// A database may report a racing duplicate as a serialization failure or a deadlock.
	if !errors.Is(err, errTaken) && !errs.LostRace(err) {
		return r, err
	}
	c.Tx.RollBack() // frees the connection, which may be the only one
	return nil, cmp.Or(b.confirm(ctx, c, r.id), contracts.ErrRepeated)
}

var errTaken = errors.New("the key has a receipt")

// write inserts a receipt in the call's transaction. It waits for any other transaction that has inserted one for the key.
func (b *Book) write(ctx context.Context, c *backend.Call, r *Receipt) error {
	return c.Use(ctx, backend.Lock, func(session adapters.Session) error { // as a lock, its time counts as lock wait
		if held := c.Held(); held != nil {
			held.Wrote()
		}
		return b.apply(ctx, session, adapters.Insert, r, c.Locks.Left())
	})
}

// inliner is a transaction that can insert faster if the values, like a receipt's, may show in a server's log.
type inliner interface {
	InsertInline(context.Context, adapters.WriteRequest) error
}

// apply inserts or deletes a receipt in a transaction. If the error is errTaken, the transaction may need a rollback.
func (b *Book) apply(ctx context.Context, tx adapters.Session, action adapters.Action, r *Receipt, lockTimeout time.Duration) error {
	ops := []adapters.Op{{Schema: b.schema, Action: action, Record: adapters.Record{r.id, r.mark, adapters.Time(time.Now())}}}
	write := tx.Write
	if inliner, ok := tx.(inliner); ok && action == adapters.Insert {
		write = inliner.InsertInline
	}
	err := write(ctx, adapters.WriteRequest{Ops: ops, StopAtFailure: true, LockTimeout: lockTimeout})
	switch {
	case err != nil:
	case errors.Is(ops[0].Err, contracts.ErrDuplicate):
		return errTaken
	case ops[0].Stored:
		return nil
	case ops[0].Err != nil:
		err = ops[0].Err
	default:
		err = fmt.Errorf("the %s adapter gave the write no outcome", b.backend.Report.Adapter)
	}
	return fmt.Errorf("write to %s: %w", Collection, err)
}

// markOf returns the mark of a stored receipt, or NULL.
func (b *Book) markOf(ctx context.Context, session adapters.Session, id adapters.Value, lockTimeout time.Duration) (mark adapters.Value, err error) {
	err = session.Get(ctx, adapters.GetRequest{
		Schema: b.schema, Keys: []adapters.Key{{id}}, LockTimeout: lockTimeout,
		Yield: func(record adapters.Record) error {
			mark = record[markColumn]
			return nil
		},
	})
	return mark, err
}
