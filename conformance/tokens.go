package conformance

import (
	"math"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// unversioned shares a collection with versioned, and writes the token as a plain column.
type unversioned[V comparable] struct {
	ID      string
	Body    string
	Version *V
}

var tokenRules = []rule{
	{text: "a conflict gives the collection and the key and both tokens", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		stale := accounts.get("a")
		accounts.save(accounts.Batch().Mutate("a", deposit(1)).Mutate("a", deposit(1)), bestEffort)
		want := contracts.ConflictError{Collection: accounts.name, Key: "a", Expected: int64(1), Actual: int64(3), Attempts: 1}
		require.Equal(t, want, conflictIn(t, accounts.Update(t.ctx, stale)))
		require.Equal(t, want, conflictIn(t, accounts.Upsert(t.ctx, stale)))
		require.Equal(t, want, conflictIn(t, accounts.Delete(t.ctx, stale)))
		for _, mode := range t.modes() {
			require.Equal(t, want, conflictIn(t, errorOf(accounts.Batch().Update(accounts.get("b"), stale).Save(t.ctx, mode))))
			require.Equal(t, want, conflictIn(t, errorOf(accounts.Batch().Delete(stale, &account{ID: "b"}).Save(t.ctx, mode))))
		}

		require.NoError(t, accounts.DeleteByKey(t.ctx, "a"))
		want.Actual = nil
		require.Equal(t, want, conflictIn(t, accounts.Upsert(t.ctx, stale)))
	}},
	{text: "a string token is never used twice and fits an ETag", with: features{tokens}, check: func(t *trial) {
		docs := collectionOf[versioned[string], string](t, "doc")
		first := &versioned[string]{ID: "a"}
		docs.add(first)
		require.Regexp(t, `^[!#-~]+$`, first.Version)
		require.NoError(t, docs.DeleteByKey(t.ctx, "a"))
		docs.add(&versioned[string]{ID: "a"})
		require.ErrorIs(t, docs.Update(t.ctx, first), contracts.ErrConflict, "a token from before the key was added again")
	}},
	{text: "an integer token wraps from its maximum to 1", with: features{tokens}, check: func(t *trial) {
		checkWrap[int32](t, "int32", math.MaxInt32)
		checkWrap[uint32](t, "uint32", math.MaxUint32)
		checkWrap[int64](t, "int64", math.MaxInt64)
	}},
	{text: "a stored token that is NULL or zero is checked like any other", with: features{tokens}, check: func(t *trial) {
		checkUnset(t, "int64", int64(-1), func(v int64) bool { return v == 1 })
		checkUnset(t, "uint32", uint32(math.MaxUint32), func(v uint32) bool { return v == 1 })
		checkUnset(t, "uint64", uint64(math.MaxUint64), func(v uint64) bool { return v == 1 })
		checkUnset(t, "string", "0", func(v string) bool { return v != "" && v != "0" })
	}},
}

func checkWrap[V int32 | uint32 | int64](t *trial, name string, maximum V) {
	plain := collectionOf[unversioned[V], string](t, name)
	keys := []string{"a", "b", "c", "d"}
	for _, key := range keys {
		plain.add(&unversioned[V]{ID: key, Version: &maximum})
	}
	docs := collectionOf[versioned[V], string](t, name)
	written := []*versioned[V]{docs.get("a"), {ID: "b"}, {ID: "c"}, {ID: "d"}}
	require.NoError(t, docs.Update(t.ctx, written[0]))
	require.NoError(t, docs.Upsert(t.ctx, written[1]))
	docs.save(docs.Batch().Upsert(written[2:]...), bestEffort)
	for i, key := range keys {
		require.Equal(t, versioned[V]{ID: key, Version: 1}, *written[i], name)
	}
	docs.holds(valuesOf(written)...)
}

func checkUnset[V comparable](t *trial, name string, unset V, isFirst func(V) bool) {
	plain := collectionOf[unversioned[V], string](t, name)
	docs := collectionOf[versioned[V], string](t, name)
	for _, stored := range []*V{nil, new(V)} {
		for _, key := range []string{"a", "b", "c", "d", "e", "f"} {
			plain.add(&unversioned[V]{ID: key, Version: stored})
		}
		first, second := docs.get("a"), docs.get("a")
		require.Equal(t, unset, first.Version, name)
		zero := &versioned[V]{ID: "a"}
		require.Equal(t, unset, conflictIn(t, docs.Update(t.ctx, zero)).Actual, "a zero token never matches")
		require.ErrorIs(t, docs.Delete(t.ctx, zero), contracts.ErrConflict, "a zero token never matches")
		require.NoError(t, docs.Upsert(t.ctx, first))
		require.ErrorIs(t, docs.Upsert(t.ctx, second), contracts.ErrConflict)

		require.NoError(t, docs.Upsert(t.ctx, &versioned[V]{ID: "b"}))
		batch := docs.Batch().Update(docs.get("c"), docs.get("d")).Delete(docs.get("e"), docs.get("f"))
		outcome{updated: 2, deleted: 2}.check(t)(batch.Save(t.ctx, bestEffort))
		for _, doc := range docs.all() {
			require.True(t, isFirst(doc.Version), "%s: %s advanced to %v", name, doc.ID, doc.Version)
		}
		docs.clear()
	}
}
