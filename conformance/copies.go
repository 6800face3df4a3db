package conformance

import (
	"context"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

type memo struct {
	ID      int64
	Title   string    `repo:"unique"`
	Created time.Time `repo:"created"`
	Updated time.Time `repo:"updated"`
}

// memosToCopy returns a collection with three memos, and an empty one in another store.
func memosToCopy(t *trial) (to, from collection[memo, int64]) {
	t.Helper()
	from = collectionOf[memo, int64](t, "memo")
	from.add(&memo{ID: -1, Title: "a"}, &memo{ID: 2, Title: "b"}, &memo{ID: 7, Title: "c"})
	return collection[memo, int64]{t: t, name: "memo_copy" + t.suffix}.in(t.secondStore()), from
}

func copied[T any, K comparable](to, from collection[T, K]) int {
	to.t.Helper()
	n, err := repokit.Copy(to.t.ctx, to.Repository, from.Repository)
	require.NoError(to.t, err)
	return n
}

var copyRules = []rule{
	{text: "Copy keeps keys and times, and later keys follow the copied ones", check: func(t *trial) {
		to, from := memosToCopy(t)
		require.Equal(t, 3, copied(to, from))
		to.holds(from.all()...)
		next := &memo{Title: "d"}
		to.add(next)
		require.Greater(t, next.ID, int64(7))
	}},
	{text: "Copy keeps tokens", with: features{tokens}, check: func(t *trial) {
		type counter struct {
			ID      string
			Version int64 `concurrency:"token"`
		}
		from, to, first := collectionOf[counter, string](t, "counter"), collectionOf[counter, string](t, "counter_copy"), &counter{ID: "a"}
		from.add(first)
		require.NoError(t, from.Update(t.ctx, first))
		require.Equal(t, 1, copied(to, from))
		to.holds(counter{"a", 2})
	}},
	{text: "a second Copy adds only what is missing", check: func(t *trial) {
		to, from := memosToCopy(t)
		copied(to, from)
		require.NoError(t, to.DeleteByKey(t.ctx, 2))
		require.Equal(t, []int{1, 0, 0}, []int{copied(to, from), copied(to, from), copied(to, to)})
		to.holds(from.all()...)
	}},
	{text: "Copy overwrites nothing and reports what it leaves out", check: func(t *trial) {
		to, from := memosToCopy(t)
		sameKey, sameTitle := &memo{ID: -1, Title: "z"}, &memo{ID: 3, Title: "b"}
		to.add(sameKey, sameTitle)
		n, err := repokit.Copy(t.ctx, to.Repository, from.Repository)
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		require.ErrorContains(t, err, "2 left out")
		require.Equal(t, 1, n)
		to.holds(*sameKey, *sameTitle, *from.get(7))
	}},
	{text: "Copy is undone with its transaction", with: features{atomicBatch}, check: func(t *trial) {
		to, from := memosToCopy(t)
		to = to.in(t.store)
		err := t.store.Transact(t.ctx, func(ctx context.Context) error {
			n, err := repokit.Copy(ctx, to.Repository, from.Repository)
			require.NoError(t, err)
			require.Equal(t, 3, n)
			return context.Canceled
		})
		require.ErrorIs(t, err, context.Canceled)
		to.holds()
	}},
}
