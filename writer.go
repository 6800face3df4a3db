package repokit

import (
	"context"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/write"
	"github.com/repokit/repokit/query"
)

// Add inserts the entity, generating a zero key. A taken key is ErrDuplicate.
func (r *Repository[T, K]) Add(ctx context.Context, entity *T) error {
	return r.write(ctx, withEntity(write.Item{Op: contracts.OpAdd}, entity))
}

// Update replaces the stored entity if the tokens are equal. Otherwise it is
// ErrConflict, or ErrNotFound if there is none.
func (r *Repository[T, K]) Update(ctx context.Context, entity *T) error {
	return r.write(ctx, withEntity(write.Item{Op: contracts.OpUpdate}, entity))
}

// Upsert with a zero token inserts or overwrites. With any other token it is an
// Update, for which a missing entity is ErrConflict.
func (r *Repository[T, K]) Upsert(ctx context.Context, entity *T) error {
	return r.write(ctx, withEntity(write.Item{Op: contracts.OpUpsert}, entity))
}

// UpsertBy is Upsert with the entity found by a unique index, not by its key. If one is stored with the
// same values in the columns, it keeps its key and its created time, and the struct gets both. Otherwise
// the entity is added. Columns that are not exactly those of a unique index are ErrInvalid.
func (r *Repository[T, K]) UpsertBy(ctx context.Context, columns []string, entity *T) error {
	return r.write(ctx, withEntity(r.collection.UpsertBy(columns), entity))
}

// Delete removes the stored entity, with the same checks as Update.
func (r *Repository[T, K]) Delete(ctx context.Context, entity *T) error {
	return r.write(ctx, withEntity(write.Item{Op: contracts.OpDelete}, entity))
}

// DeleteByKey removes the entity whatever its token, or returns ErrNotFound.
func (r *Repository[T, K]) DeleteByKey(ctx context.Context, key K) error {
	return r.write(ctx, write.Item{Op: contracts.OpDeleteByKey, Key: key})
}

// Mutate reads the entity, calls change on a fresh copy, writes it and returns
// it. On a conflict it starts over, so change may run more than once. An error
// from change is returned as it is.
func (r *Repository[T, K]) Mutate(ctx context.Context, key K, change func(*T) error) (*T, error) {
	return r.MutateWith(ctx, key, contracts.MutateOptions{}, change)
}

// MutateWith is [Repository.Mutate] with options.
func (r *Repository[T, K]) MutateWith(ctx context.Context, key K, opts contracts.MutateOptions, change func(*T) error) (*T, error) {
	return typed[T](r.collection.Write(ctx, mutateItem(key, change), contracts.BatchOptions{
		Payment: opts.Payment, Transition: opts.Transition,
		Strategy: opts.Strategy, Attempts: opts.Attempts, LockTimeout: opts.LockTimeout, IdempotencyKey: opts.IdempotencyKey,
	}))
}

// MutateWhere mutates, as one batch in key order, the entities that still match
// when they are written. It refuses a zero filter: say query.All().
func (r *Repository[T, K]) MutateWhere(
	ctx context.Context, where query.Filter, opts contracts.BatchOptions, change func(*T) error,
) (contracts.BatchResult, error) {
	return r.collection.MutateWhere(ctx, where, opts, untypedChange(change))
}

// DeleteWhere removes entities as [Repository.MutateWhere] changes them.
func (r *Repository[T, K]) DeleteWhere(ctx context.Context, where query.Filter, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return r.collection.DeleteWhere(ctx, where, opts)
}

func (r *Repository[T, K]) write(ctx context.Context, item write.Item) error {
	_, err := r.collection.Write(ctx, item, contracts.BatchOptions{})
	return err
}

func withEntity[T any](item write.Item, entity *T) write.Item {
	if entity != nil {
		item.Entity = entity
	}
	return item
}

func mutateItem[T any, K comparable](key K, change func(*T) error) write.Item {
	return write.Item{Op: contracts.OpMutate, Key: key, Change: untypedChange(change)}
}

func untypedChange[T any](change func(*T) error) func(any) error {
	if change == nil {
		return nil
	}
	return func(entity any) error {
		pointer, _ := entity.(*T)
		return change(pointer)
	}
}
