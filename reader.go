package repokit

import (
	"context"
	"iter"

	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/query"
)

// Get returns the entity with the key, or ErrNotFound.
func (r *Repository[T, K]) Get(ctx context.Context, key K) (*T, error) {
	return typed[T](r.collection.Get(ctx, key))
}

// GetMany returns the entities with the keys, in the order asked. ErrNotFound
// names a missing key. In a transaction it locks them in key order.
func (r *Repository[T, K]) GetMany(ctx context.Context, keys ...K) ([]*T, error) {
	untyped := make([]any, len(keys))
	for i, key := range keys {
		untyped[i] = key
	}
	found, err := r.collection.GetMany(ctx, untyped)
	if err != nil {
		return nil, err
	}
	entities := make([]*T, len(found))
	for i, entity := range found {
		entities[i], _ = entity.(*T)
	}
	return entities, nil
}

// Find returns the entities that the query selects.
func (r *Repository[T, K]) Find(ctx context.Context, q query.Query) ([]*T, error) {
	entities := []*T{}
	if err := r.collection.Find(ctx, q, appendTo(&entities)); err != nil {
		return nil, err
	}
	return entities, nil
}

// First returns the first entity that the query selects, or ErrNotFound. It is Find with a Limit of 1.
func (r *Repository[T, K]) First(ctx context.Context, q query.Query) (*T, error) {
	return typed[T](r.collection.First(ctx, q))
}

// Page returns up to q.Limit entities, and a cursor for those that follow.
func (r *Repository[T, K]) Page(ctx context.Context, q query.Query) (query.Page[T], error) {
	entities := []*T{}
	next, err := r.collection.Page(ctx, q, appendTo(&entities))
	if err != nil {
		return query.Page[T]{}, err
	}
	return query.Page[T]{Items: entities, Next: next}, nil
}

// Stream yields what Find would return, in bounded memory. The loop body may
// use the store. An error is the last thing yielded.
func (r *Repository[T, K]) Stream(ctx context.Context, q query.Query) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		if err := r.collection.Stream(ctx, q, func(entity any) bool { return yield(typed[T](entity, nil)) }); err != nil {
			yield(nil, err)
		}
	}
}

// Count returns the number of entities that match.
func (r *Repository[T, K]) Count(ctx context.Context, where query.Filter) (int, error) {
	return r.collection.Count(ctx, where)
}

// Sum adds up a column of the entities that match, leaving out NULLs. It is zero if there is nothing to add.
// N is an integer, float or decimal type; an integer takes only a column of integers.
//
// Integers and decimals are added exactly. Floats are too, and the total is then rounded.
// A total that N cannot hold is ErrInvalid. In a transaction, Sum locks what Count does.
func Sum[N, T any, K comparable](ctx context.Context, r *Repository[T, K], column string, where query.Filter) (sum N, err error) {
	if r == nil || r.collection == nil {
		return sum, invalid("sum", "the repository is nil, or did not come from For")
	}
	err = r.collection.Sum(ctx, column, where, mapping.NumberAt(&sum))
	return sum, err
}

// appendTo returns a function that adds a new entity to the list, and returns it to be filled.
func appendTo[T any](entities *[]*T) func() any {
	return func() any {
		entity := new(T)
		*entities = append(*entities, entity)
		return entity
	}
}
