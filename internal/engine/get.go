package engine

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Get returns the entity that is stored under the key.
func (c *Collection) Get(ctx context.Context, key any) (any, error) {
	r := c.newRead("get")
	r.key = key
	encoded := make(adapters.Key, c.schema.KeyColumns)
	found := make([]any, 1)
	err := c.mapping.EncodeKey(key, encoded)
	if err == nil {
		err = r.get(ctx, []adapters.Key{encoded}, found)
	}
	if err == nil && found[0] == nil {
		err = contracts.ErrNotFound
	}
	return found[0], r.finish(ctx, r.word(key, err))
}

// GetMany returns the entity for each key, in the order asked.
func (c *Collection) GetMany(ctx context.Context, keys []any) ([]any, error) {
	r := c.newRead("get many")
	entities, err := r.getMany(ctx, keys)
	return entities, r.finish(ctx, r.word(nil, err))
}

func (r *read) getMany(ctx context.Context, keys []any) ([]any, error) {
	c, width := r.collection, r.collection.schema.KeyColumns
	values := make(adapters.Key, len(keys)*width)
	asked := make([]adapters.Key, len(keys))
	for i, key := range keys {
		asked[i] = values[i*width : (i+1)*width : (i+1)*width]
		if err := c.mapping.EncodeKey(key, asked[i]); err != nil {
			return nil, r.word(key, err)
		}
	}
	distinct := inKeyOrder(slices.Clone(asked))
	found := make([]any, len(distinct))
	if err := r.get(ctx, distinct, found); err != nil {
		return nil, err
	}
	entities := make([]any, len(keys))
	for i, key := range asked {
		at, _ := slices.BinarySearchFunc(distinct, key, adapters.Key.Compare)
		if entities[i] = found[at]; entities[i] == nil {
			return nil, r.word(keys[i], contracts.ErrNotFound)
		}
	}
	return entities, nil
}

// get reads distinct, ordered keys. For each one that is stored, it puts a new entity at the same place in found.
func (r *read) get(ctx context.Context, keys []adapters.Key, found []any) error {
	schema := r.collection.schema
	return r.run(ctx, readEntities, func(session adapters.Session) error {
		if len(keys) == 0 {
			return nil
		}
		err := session.Get(ctx, adapters.GetRequest{
			Schema: schema, Keys: keys, Lock: r.lock, LockTimeout: r.lockTimeout,
			Yield: func(record adapters.Record) error {
				at, asked := slices.BinarySearchFunc(keys, schema.Key(record), adapters.Key.Compare)
				if !asked {
					return nil // the database matched a key that is not the same, byte for byte
				}
				found[at] = r.collection.mapping.New()
				return r.decode(record, found[at])
			},
		})
		for i := 0; err == nil && r.tx != nil && i < len(keys); i++ {
			if found[i] == nil {
				r.tx.noteAbsent(r.collection, keys[i])
			}
		}
		return err
	})
}
