package repokit

import (
	"context"
	"slices"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/write"
	"github.com/repokit/repokit/strategy"
)

// Batch starts an empty batch.
func (r *Repository[T, K]) Batch() contracts.IBatchSet[T, K] {
	b := &batch[T, K]{}
	b.queue.Writer, b.queue.Items = r.collection.Writer, b.few[:0]
	return b
}

type batch[T any, K comparable] struct {
	contracts.Batch // always nil: it only supplies the method that seals the interface

	queue write.Batch
	few   [2]write.Item // spares a transfer the allocations of the queue
}

func (b *batch[T, K]) Add(entities ...*T) contracts.IBatchSet[T, K] {
	return b.enqueue(write.Item{Op: contracts.OpAdd}, entities)
}

func (b *batch[T, K]) Update(entities ...*T) contracts.IBatchSet[T, K] {
	return b.enqueue(write.Item{Op: contracts.OpUpdate}, entities)
}

func (b *batch[T, K]) Upsert(entities ...*T) contracts.IBatchSet[T, K] {
	return b.enqueue(write.Item{Op: contracts.OpUpsert}, entities)
}

func (b *batch[T, K]) UpsertBy(columns []string, entities ...*T) contracts.IBatchSet[T, K] {
	return b.enqueue(b.queue.Writer.UpsertBy(columns), entities)
}

func (b *batch[T, K]) Delete(entities ...*T) contracts.IBatchSet[T, K] {
	return b.enqueue(write.Item{Op: contracts.OpDelete}, entities)
}

func (b *batch[T, K]) DeleteByKey(keys ...K) contracts.IBatchSet[T, K] {
	for _, key := range keys {
		b.queue.Items = append(b.queue.Items, write.Item{Op: contracts.OpDeleteByKey, Key: key})
	}
	return b
}

func (b *batch[T, K]) Mutate(key K, change func(*T) error) contracts.IBatchSet[T, K] {
	b.queue.Items = append(b.queue.Items, mutateItem(key, change))
	return b
}

func (b *batch[T, K]) Len() int { return len(b.queue.Items) }

func (b *batch[T, K]) Plan(opts contracts.BatchOptions) (strategy.Decision, error) {
	return b.queue.Plan(opts)
}

func (b *batch[T, K]) Save(ctx context.Context, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return b.queue.Save(ctx, opts)
}

func (b *batch[T, K]) untyped() *write.Batch { return &b.queue }

func (b *batch[T, K]) enqueue(item write.Item, entities []*T) *batch[T, K] {
	b.queue.Items = slices.Grow(b.queue.Items, len(entities))
	for _, entity := range entities {
		b.queue.Items = append(b.queue.Items, withEntity(item, entity))
	}
	return b
}
