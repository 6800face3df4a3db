package contracts

import (
	"context"

	"github.com/repokit/repokit/strategy"
)

// Batch is the untyped view of an [IBatchSet], which lets a store save batches
// of several types as one. Only a repository makes batches, so both interfaces
// may gain methods.
type Batch interface {
	// Len returns the number of queued operations.
	Len() int

	sealed()
}

// IBatchSet queues operations. Save gives the result of calling them one by
// one, in the order queued; entities are read at Save, not when they are queued.
// A batch is for one goroutine at a time.
type IBatchSet[T any, K comparable] interface {
	Batch
	// Add queues a [Writer.Add] of each entity.
	Add(entities ...*T) IBatchSet[T, K]
	// Update queues a [Writer.Update] of each entity.
	Update(entities ...*T) IBatchSet[T, K]
	// Upsert queues a [Writer.Upsert] of each entity.
	Upsert(entities ...*T) IBatchSet[T, K]
	// UpsertBy queues, for each entity, an Upsert that finds it by the unique index over the columns.
	UpsertBy(columns []string, entities ...*T) IBatchSet[T, K]
	// Delete queues a [Writer.Delete] of each entity.
	Delete(entities ...*T) IBatchSet[T, K]
	// DeleteByKey queues a [Writer.DeleteByKey] of each key.
	DeleteByKey(keys ...K) IBatchSet[T, K]
	// Mutate queues a [Writer.Mutate].
	Mutate(key K, change func(*T) error) IBatchSet[T, K]
	// Plan returns what Save would decide, or its refusal, without any I/O.
	Plan(opts BatchOptions) (strategy.Decision, error)
	// Save runs the batch. If an item fails, the error is a *BatchError and the
	// result is filled in beside it. Once a batch has stored anything, or may
	// have, saving it again is ErrInvalid, except under the same IdempotencyKey.
	Save(ctx context.Context, opts BatchOptions) (BatchResult, error)
}

// BatchResult says what a batch stored. The six counts sum to its length.
type BatchResult struct {
	// Added, Updated, Upserted and Deleted count stored operations. A Mutate counts as Updated, and an UpsertBy as Upserted.
	Added, Updated, Upserted, Deleted int
	// Failed counts the Failures; Skipped counts what was neither stored nor at fault.
	Failed, Skipped int
	// Failures lists the failed items in batch order. An atomic batch has at most one.
	Failures []ItemError
	// Atomic says whether the batch ran as all or nothing.
	Atomic bool
	// Decision is the selector's.
	Decision strategy.Decision
	// Attempts is how often the batch, or its most contended item, was tried.
	Attempts int
}

// Op names an operation of a batch.
type Op string

// The operations, each named after the method that queues it.
const (
	OpAdd         Op = "add"
	OpUpdate      Op = "update"
	OpUpsert      Op = "upsert"
	OpUpsertBy    Op = "upsert by"
	OpDelete      Op = "delete"
	OpDeleteByKey Op = "delete by key"
	OpMutate      Op = "mutate"
)
