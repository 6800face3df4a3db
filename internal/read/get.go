package read

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/locking"
)

// Get returns the entity that is stored under the key.
func (r *Reader) Get(ctx context.Context, key any) (any, error) {
	// One allocation holds all that the usual call needs.
	c := &struct {
		lookup
		value    [1]adapters.Value
		oneKey   [1]adapters.Key
		oneFound [1]any
	}{lookup: lookup{call: r.newCall("get")}}
	c.keys, c.found = c.oneKey[:], c.oneFound[:]
	width := r.collection.Schema.KeyColumns
	c.key, c.keys[0] = key, slices.Grow(c.value[:0], width)[:width]
	err := r.collection.Mapping.EncodeKey(key, c.keys[0])
	if err == nil {
		err = c.run(ctx)
	}
	if err == nil && c.found[0] == nil {
		err = contracts.ErrNotFound
	}
	return c.found[0], c.Finish(ctx, c.Word(key, err))
}

// GetMany returns the entity for each key, in the order asked.
func (r *Reader) GetMany(ctx context.Context, keys []any) ([]any, error) {
	c := lookup{call: r.newCall("get many")}
	entities, err := c.getMany(ctx, keys)
	return entities, c.Finish(ctx, c.Word(nil, err))
}

func (c *lookup) getMany(ctx context.Context, keys []any) ([]any, error) {
	width := c.collection.Schema.KeyColumns
	values := make(adapters.Key, len(keys)*width)
	asked := make([]adapters.Key, len(keys))
	for i, key := range keys {
		asked[i] = values[i*width : (i+1)*width : (i+1)*width]
		if err := c.collection.Mapping.EncodeKey(key, asked[i]); err != nil {
			return nil, c.Word(key, err)
		}
	}
	c.keys = locking.InOrder(slices.Clone(asked))
	c.found = make([]any, len(c.keys))
	if err := c.run(ctx); err != nil {
		return nil, err
	}
	entities := make([]any, len(keys))
	for i, key := range asked {
		at, _ := c.place(key)
		if entities[i] = c.found[at]; entities[i] == nil {
			return nil, c.Word(keys[i], contracts.ErrNotFound)
		}
	}
	return entities, nil
}

// lookup is a read of distinct keys, which are in lock order. For each one that is stored, it puts a new entity at the same place in found.
type lookup struct {
	call
	access backend.Access
	keys   []adapters.Key
	found  []any
}

func (c *lookup) run(ctx context.Context) (err error) {
	if c.access, err = c.enter(ctx, returning); err != nil {
		return err
	}
	defer c.leave(&err)
	switch {
	case len(c.keys) == 0: // it still begins a transaction that has yet to take the database's lock
		err = c.Use(ctx, c.access, func(adapters.Session) error { return nil })
	case c.locksRows(c.access):
		err = c.Locks.Get(ctx, &c.Call, c.reading(returning), c.keys, c)
	default:
		err = c.Read(ctx, c.collection, adapters.GetRequest{Schema: c.collection.Schema, Keys: c.keys, LockTimeout: c.Locks.Limit()})
	}
	for i := 0; err == nil && i < len(c.keys); i++ {
		if c.found[i] == nil {
			c.scope.Absence().Missed(c.collection, c.keys[i])
		}
	}
	return err
}

// place returns the index of a key, and whether it was asked for.
func (c *lookup) place(key adapters.Key) (int, bool) {
	return slices.BinarySearchFunc(c.keys, key, adapters.Key.Compare)
}

// Read implements [locking.Rows].
func (c *lookup) Read(ctx context.Context, _ *collection.Collection, req adapters.GetRequest) error {
	if len(req.Keys) == len(c.keys) { // any other request is for keys that were absent
		clear(c.found)
	}
	req.Yield = func(record adapters.Record) error {
		at, asked := c.place(c.collection.Schema.Key(record))
		if !asked {
			return nil // the database matched a key that is not the same, byte for byte
		}
		if c.found[at] != nil && c.collection.Storage().RepeatsKeys {
			return c.Word(c.collection.Mapping.DecodeKey(c.keys[at]), errRepeatedKey)
		}
		c.found[at] = c.collection.Mapping.New()
		return c.decode(record, c.found[at])
	}
	return c.Use(ctx, c.access, func(session adapters.Session) error { return session.Get(ctx, req) })
}

// Absent implements [locking.Rows].
func (c *lookup) Absent(_ *collection.Collection, key adapters.Key) bool {
	at, _ := c.place(key)
	return c.found[at] == nil
}
