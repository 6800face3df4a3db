package collection_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/mapping"
)

type note struct{ ID int64 }

func binder(t *testing.T) func(name string) *collection.Collection {
	m, err := mapping.Compile(reflect.TypeFor[note](), reflect.TypeFor[int64]())
	require.NoError(t, err)
	var registry collection.Registry
	return func(name string) *collection.Collection {
		c, err := registry.Bind(m, name, collection.Options{})
		require.NoError(t, err)
		return c
	}
}

func TestNamesMayBeOneTableUnlessTheyRuleThatOut(t *testing.T) {
	bind, key := binder(t), adapters.Key{adapters.Int(1)}
	assert.Same(t, bind("note"), bind("note"))
	assert.True(t, bind("note").MayBe(bind("app.Note")))
	assert.Equal(t, bind("note").TableID(key), bind("app.Note").TableID(key))
	assert.NotEqual(t, bind("note").ID(key), bind("app.Note").ID(key))
	assert.False(t, bind("old.note").MayBe(bind("app.note")))
	assert.False(t, bind("note").MayBe(bind("notes")))
}

func TestACopyWithoutATokenIsInvalidInItsWholeStore(t *testing.T) {
	bind, entity := binder(t), &note{ID: 1}
	bind("note").Invalidate(entity)
	assert.True(t, bind("archive").IsInvalid(entity))
	assert.False(t, bind("note").IsInvalid(&note{ID: 1}))
	assert.False(t, binder(t)("note").IsInvalid(entity))
	bind("note").Revalidate(entity)
	assert.False(t, bind("note").IsInvalid(entity))
}
