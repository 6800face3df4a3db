package conformance

import (
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// collection is a repository, with shorthands for the calls that must succeed.
type collection[T any, K comparable] struct {
	*repokit.Repository[T, K]
	t    *trial
	name string
}

// collectionOf opens a collection in the trial's store. Types that are given
// the same name share it.
func collectionOf[T any, K comparable](t *trial, name string, opts ...repokit.RepositoryOption) collection[T, K] {
	t.Helper()
	return collection[T, K]{t: t, name: name + t.suffix}.in(t.store, opts...)
}

// openError returns the error of opening a collection.
func openError[T any, K comparable](t *trial, name string, opts ...repokit.RepositoryOption) error {
	_, err := repokit.For[T, K](t.ctx, t.store, append(opts, repokit.WithCollection(name+t.suffix))...)
	return err
}

// in opens the same collection in another store.
func (c collection[T, K]) in(store *repokit.Store, opts ...repokit.RepositoryOption) collection[T, K] {
	c.t.Helper()
	var err error
	c.Repository, err = repokit.For[T, K](c.t.ctx, store, append(opts, repokit.WithCollection(c.name))...)
	require.NoError(c.t, err, "opening the collection")
	return c
}

// reopened closes every store, and opens the collection in a new one.
func (c collection[T, K]) reopened() collection[T, K] {
	c.t.Helper()
	c.t.reopen()
	return c.in(c.t.store)
}

func (c collection[T, K]) add(entities ...*T) {
	c.t.Helper()
	c.save(c.Batch().Add(entities...), bestEffort)
}

func (c collection[T, K]) save(batch contracts.IBatchSet[T, K], opts contracts.BatchOptions) contracts.BatchResult {
	c.t.Helper()
	result, err := batch.Save(c.t.ctx, opts)
	require.NoError(c.t, err)
	return result
}

func (c collection[T, K]) get(key K) *T {
	c.t.Helper()
	entity, err := c.Get(c.t.ctx, key)
	require.NoError(c.t, err)
	return entity
}

func (c collection[T, K]) find(q query.Query) []T {
	c.t.Helper()
	found, err := c.Find(c.t.ctx, q)
	require.NoError(c.t, err)
	return valuesOf(found)
}

func (c collection[T, K]) all() []T {
	c.t.Helper()
	return c.find(query.Query{})
}

func (c collection[T, K]) count(where query.Filter) int {
	c.t.Helper()
	n, err := c.Count(c.t.ctx, where)
	require.NoError(c.t, err)
	return n
}

// holds checks that these, in key order, are all the stored entities.
func (c collection[T, K]) holds(want ...T) {
	c.t.Helper()
	require.Equal(c.t, append([]T{}, want...), c.all(), "the stored entities")
}

func (c collection[T, K]) lacks(key K) {
	c.t.Helper()
	_, err := c.Get(c.t.ctx, key)
	require.ErrorIs(c.t, err, contracts.ErrNotFound, "%v must not be stored", key)
}

// clear deletes every entity.
func (c collection[T, K]) clear() {
	c.t.Helper()
	found, err := c.Find(c.t.ctx, query.Query{})
	require.NoError(c.t, err)
	c.save(c.Batch().Delete(found...), bestEffort)
}

func valuesOf[T any](entities []*T) []T {
	values := make([]T, len(entities))
	for i, entity := range entities {
		values[i] = *entity
	}
	return values
}

func pointersTo[T any](values []T) []*T {
	entities := make([]*T, len(values))
	for i := range values {
		entities[i] = &values[i]
	}
	return entities
}
