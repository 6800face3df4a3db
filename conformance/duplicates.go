package conformance

import (
	"context"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

type pass struct {
	Gate   string `repo:"key"`
	Number int    `repo:"key"`
	Holder string `db:"HolderName" repo:"unique"`
	Row    int    `repo:"unique:place"`
	Seat   int    `repo:"unique:place"`
}

type passKey struct {
	Gate   string
	Number int
}

// names checks a DuplicateError against one of some indexes, each given as its name and its columns. An adapter need not tell either.
func names(t *trial, err error, collection string, indexes ...[]string) {
	t.Helper()
	var duplicate *contracts.DuplicateError
	require.ErrorAs(t, err, &duplicate)
	require.Equal(t, collection, duplicate.Collection)
	if duplicate.Index != "" || len(duplicate.Columns) > 0 {
		require.Contains(t, indexes, slices.Concat([]string{duplicate.Index}, duplicate.Columns))
	}
}

var (
	passKeyIndex    = []string{"key", "gate", "number"}
	passHolderIndex = []string{"HolderName", "HolderName"}
	passPlaceIndex  = []string{"place", "row", "seat"}
)

func somePasses(t *trial) collection[pass, passKey] {
	t.Helper()
	passes := collectionOf[pass, passKey](t, "pass")
	passes.add(&pass{"a", 1, "ann", 1, 1}, &pass{"a", 2, "bob", 1, 2})
	return passes
}

var duplicateRules = []rule{
	{text: "a duplicate is a DuplicateError, which names no index but one that is broken", check: func(t *trial) {
		passes := somePasses(t)
		names(t, passes.Add(t.ctx, &pass{"a", 1, "cid", 2, 1}), passes.name, passKeyIndex)
		names(t, passes.Add(t.ctx, &pass{"b", 1, "ann", 2, 1}), passes.name, passHolderIndex)
		names(t, passes.Add(t.ctx, &pass{"b", 1, "ann", 1, 1}), passes.name, passHolderIndex, passPlaceIndex)
		names(t, passes.Update(t.ctx, &pass{"a", 2, "bob", 1, 1}), passes.name, passPlaceIndex)
		names(t, passes.Upsert(t.ctx, &pass{"a", 2, "bob", 1, 1}), passes.name, passPlaceIndex)
		names(t, passes.Upsert(t.ctx, &pass{"b", 1, "ann", 2, 1}), passes.name, passHolderIndex)
	}},
	{text: "each item of a batch has a DuplicateError of its own", check: func(t *trial) {
		passes := somePasses(t)
		for _, mode := range t.modes() {
			result, _ := passes.Batch().Add(&pass{"b", 1, "cid", 1, 2}, &pass{"a", 1, "dan", 3, 1}, &pass{"b", 2, "bob", 4, 1}).Save(t.ctx, mode)
			require.NotEmpty(t, result.Failures)
			for _, failure := range result.Failures {
				names(t, failure, passes.name, [][]string{passPlaceIndex, passKeyIndex, passHolderIndex}[failure.Index])
			}
		}
	}},
	{text: "a duplicate inside a transaction is a DuplicateError too", with: features{atomicBatch}, check: func(t *trial) {
		passes := somePasses(t)
		err := t.store.Transact(t.ctx, func(ctx context.Context) error { return passes.Add(ctx, &pass{"b", 1, "cid", 1, 1}) })
		names(t, err, passes.name, passPlaceIndex)
	}},
	{text: "a key that its field cannot hold is a ConstraintError", check: func(t *trial) {
		type tiny struct{ ID int8 }
		tinies := collectionOf[tiny, int8](t, "tiny")
		tinies.add(&tiny{127})
		var constraint *contracts.ConstraintError
		require.ErrorAs(t, tinies.Add(t.ctx, &tiny{}), &constraint)
		require.Equal(t, tinies.name, constraint.Collection)
	}},
}
