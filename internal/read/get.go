package read

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/locking"
)

// Get returns the entity that is stored under the key.
func (r *Reader) Get(ctx context.Context, key any) (any, error) {
	// One allocation holds all that the usual call needs.
	c := &struct {
		call
		value [1]adapters.Value
		keys  [1]adapters.Key
		found [1]any
	}{call: r.newCall("get")}
	width := r.collection.Schema.KeyColumns
	c.key, c.keys[0] = key, slices.Grow(c.value[:0], width)[:width]
	err := r.collection.Mapping.EncodeKey(key, c.keys[0])
	if err == nil {
		err = c.get(ctx, c.keys[:], c.found[:])
	}
	if err == nil && c.found[0] == nil {
		err = contracts.ErrNotFound
	}
	return c.found[0], c.Finish(ctx, c.Word(key, err))
}

// GetMany returns the entity for each key, in the order asked.
func (r *Reader) GetMany(ctx context.Context, keys []any) ([]any, error) {
	c := r.newCall("get many")
	entities, err := c.getMany(ctx, keys)
	return entities, c.Finish(ctx, c.Word(nil, err))
}

func (c *call) getMany(ctx context.Context, keys []any) ([]any, error) {
	width := c.collection.Schema.KeyColumns
	values := make(adapters.Key, len(keys)*width)
	asked := make([]adapters.Key, len(keys))
	for i, key := range keys {
		asked[i] = values[i*width : (i+1)*width : (i+1)*width]
		if err := c.collection.Mapping.EncodeKey(key, asked[i]); err != nil {
			return nil, c.Word(key, err)
		}
	}
	distinct := locking.InOrder(slices.Clone(asked))
	found := make([]any, len(distinct))
	if err := c.get(ctx, distinct, found); err != nil {
		return nil, err
	}
	entities := make([]any, len(keys))
	for i, key := range asked {
		at, _ := slices.BinarySearchFunc(distinct, key, adapters.Key.Compare)
		if entities[i] = found[at]; entities[i] == nil {
			return nil, c.Word(keys[i], contracts.ErrNotFound)
		}
	}
	return entities, nil
}

// get reads distinct keys, in lock order. For each one that is stored, it puts a new entity at the same place in found.
func (c *call) get(ctx context.Context, keys []adapters.Key, found []any) (err error) {
	access, err := c.enter(ctx, returning)
	if err != nil {
		return err
	}
	defer c.leave(&err)
	schema := c.collection.Schema
	req := adapters.GetRequest{
		Schema: schema, Keys: keys, LockTimeout: c.Locks.Limit(),
		Yield: func(record adapters.Record) error {
			at, asked := slices.BinarySearchFunc(keys, schema.Key(record), adapters.Key.Compare)
			if !asked {
				return nil // the database matched a key that is not the same, byte for byte
			}
			found[at] = c.collection.Mapping.New()
			return c.decode(record, found[at])
		},
	}
	switch {
	case len(keys) == 0: // it still begins a transaction that has yet to take the database's lock
		err = c.Use(ctx, access, func(adapters.Session) error { return nil })
	case c.locksRows(access):
		err = c.Locks.Get(ctx, &c.Call, c.lockWork(), req, func() { clear(found) })
	default:
		err = c.Use(ctx, access, func(session adapters.Session) error { return session.Get(ctx, req) })
	}
	for i := 0; err == nil && i < len(keys); i++ {
		if found[i] == nil {
			c.scope.Absence().Missed(c.collection, keys[i])
		}
	}
	return err
}
