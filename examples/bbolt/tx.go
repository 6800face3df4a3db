package bbolt

import (
	"context"
	"fmt"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

type tx struct {
	bolt   *bolt.Tx
	writer chan struct{} // nil unless the transaction holds it
	// bbolt has no savepoints, so each is a log of what to put back.
	savepoints [][]undo
}

type undo struct {
	bucket     *bolt.Bucket
	key, value []byte
}

// Begin meets every isolation level: with one writer, transactions are serializable.
func (a *adapter) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	t, err := a.begin(ctx, req)
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (a *adapter) begin(ctx context.Context, req adapters.BeginRequest) (*tx, error) {
	err := ctx.Err()
	if err != nil {
		return nil, err
	}
	t := &tx{}
	if !req.ReadOnly {
		select {
		case a.writer <- struct{}{}:
			t.writer = a.writer
		case <-time.After(req.LockTimeout):
			return nil, fmt.Errorf("%w: another transaction is writing", contracts.ErrLockTimeout)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if t.bolt, err = a.db.Begin(!req.ReadOnly); err != nil {
		t.unlock()
		return nil, classify(err)
	}
	return t, nil
}

func (t *tx) Commit(ctx context.Context) error {
	defer t.Rollback()
	if err := ctx.Err(); err != nil || !t.bolt.Writable() {
		return err
	}
	if err := t.bolt.Commit(); err != nil {
		// It may be the last sync that failed, with every page written.
		return fmt.Errorf("%w: %w", contracts.ErrOutcomeUnknown, err)
	}
	return nil
}

func (t *tx) Rollback() {
	_ = t.bolt.Rollback() // fails only if the transaction has ended
	t.unlock()
}

func (t *tx) unlock() {
	if t.writer != nil {
		<-t.writer
		t.writer = nil
	}
}

func (t *tx) Savepoint(context.Context) error {
	t.savepoints = append(t.savepoints, nil)
	return nil
}

func (t *tx) Release(context.Context) error {
	t.remember(t.pop()...)
	return nil
}

func (t *tx) RollbackTo(context.Context) error {
	for _, u := range slices.Backward(t.pop()) {
		if err := put(u.bucket, u.key, u.value); err != nil {
			return err
		}
	}
	return nil
}

func (t *tx) pop() []undo {
	newest := len(t.savepoints) - 1
	log := t.savepoints[newest]
	t.savepoints = t.savepoints[:newest]
	return log
}

func (t *tx) remember(log ...undo) {
	if newest := len(t.savepoints) - 1; newest >= 0 {
		t.savepoints[newest] = append(t.savepoints[newest], log...)
	}
}

// set is a put that RollbackTo can undo.
func (t *tx) set(bucket *bolt.Bucket, key, value []byte) error {
	t.remember(undo{bucket, key, bucket.Get(key)})
	return put(bucket, key, value)
}

// put stores a value, or deletes the key if the value is nil.
func put(bucket *bolt.Bucket, key, value []byte) error {
	if value == nil {
		return classify(bucket.Delete(key))
	}
	return classify(bucket.Put(key, value))
}
