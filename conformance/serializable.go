package conformance

import (
	"context"
	"database/sql"
	"errors"
	"strconv"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/programs"
	"github.com/repokit/repokit/query"
)

var serializableRules = []rule{
	{text: "a repeatable read that meets the holder of its question sees what that wrote", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		second = second.under(contracts.TxOptions{Isolation: sql.LevelRepeatableRead})
		book := func(key string) step { return booksUpTo(1, room(1), booking{ID: key, Room: 1}, inOrder()) }
		require.NoError(t, first.outwaitedBy(second, book("a"), inOrder(), book("b")))
		first.holds(booking{ID: "a", Room: 1})
		first.holding(finds(room(2)), func() { second.waits(inOrder(gets("a"), finds(room(2))), "a question after the snapshot") })
	}},
	{text: "Serializable callers that ask one question after another read all succeed", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		overlap := calls(programs.Overlap(callers))
		raceSerializably(first, second, func(i int) step {
			return inOrder(misses("own"+strconv.Itoa(i)), overlap, booksUpTo(5, room(1), booking{ID: strconv.Itoa(i), Room: 1}, overlap))
		})
		require.Equal(t, 5, first.count(query.All()))
	}},
	{text: "Serializable callers that each ask about rows of their own all succeed", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		overlap := calls(programs.Overlap(callers))
		raceSerializably(first, second, func(i int) step { return booksUpTo(1, room(i), booking{ID: strconv.Itoa(i), Room: i}, overlap) })
		require.Equal(t, callers, first.count(query.All()))
	}},
	{text: "Serializable callers that ask different questions about the same rows keep a quota", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		overlap := calls(programs.Overlap(callers))
		wordings := []query.Filter{room(1), night(2), query.And(room(1), night(2)), query.All()}
		raceSerializably(first, second, func(i int) step {
			return booksUpTo(5, wordings[i%len(wordings)], booking{ID: strconv.Itoa(i), Room: 1, Night: 2}, overlap)
		})
		require.Equal(t, 5, first.count(query.All()))
	}},
	{text: "Serializable callers that change one row all succeed", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "a"})
		overlap := programs.Overlap(callers)
		raceSerializably(first, second, func(int) step {
			return func(ctx context.Context, d desk) error {
				hot, err := d.Get(ctx, "a")
				if err != nil {
					return err
				}
				overlap()
				hot.Night++
				return d.Update(ctx, hot)
			}
		})
		raceSerializably(first, second, func(int) step { return mutates("a") })
		first.holds(booking{ID: "a", Night: 2 * callers})
	}},
}

// booksUpTo adds the booking unless the filter counts a quota of them already. It takes the step between before it adds.
func booksUpTo(quota int, where query.Filter, b booking, between step) step {
	return func(ctx context.Context, d desk) error {
		if n, err := d.Count(ctx, where); err != nil || n >= quota {
			return err
		}
		return inOrder(between, adds(b))(ctx, d)
	}
}

// raceSerializably runs each caller's work with no option but the isolation level. All must succeed.
func raceSerializably(first, second party, work func(caller int) step) {
	first.t.Helper()
	require.NoError(first.t, errors.Join(together(callers, func(i int) error {
		return []party{first, second}[i%2].under(contracts.TxOptions{Isolation: sql.LevelSerializable}).run(work(i))
	})...))
}
