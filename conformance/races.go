package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

const (
	callers = 10 // in one race
	rounds  = 10 // of a race that only chance can lose
)

// racer is a collection together with the store that it is open in.
type racer[T any, K comparable] struct {
	collection[T, K]
	store *repokit.Store
}

// field opens the collection in a second store, and returns a function that
// starts a race of n calls, half of them in each store.
func field[T any, K comparable](c collection[T, K], n int) func(func(int, racer[T, K]) error) []error {
	second := c.t.secondStore()
	sides := []racer[T, K]{{c, c.t.store}, {c.in(second), second}}
	return func(call func(int, racer[T, K]) error) []error {
		return together(n, func(i int) error { return call(i, sides[i%2]) })
	}
}

// racers runs one race.
func racers[T any, K comparable](c collection[T, K], n int, call func(int, racer[T, K]) error) []error {
	return field(c, n)(call)
}

var raceRules = []rule{
	{text: "the check of a token and the write are one atomic step", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		race := field(accounts, callers)
		for round := range int64(rounds) {
			winner := oneWinner(t, race(func(i int, r racer[account, string]) error {
				entity := &account{"a", int64(i), round + 1}
				if i%3 == 0 {
					return r.Upsert(t.ctx, entity)
				}
				return r.Update(t.ctx, entity)
			}), contracts.ErrConflict)
			accounts.holds(account{"a", int64(winner), round + 2})
		}
		oneWinner(t, race(func(_ int, r racer[account, string]) error {
			return r.Delete(t.ctx, &account{ID: "a", Version: rounds + 1})
		}), contracts.ErrNotFound)
	}},
	{text: "racing updates with a zero token all conflict", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		for _, err := range racers(accounts, callers, func(_ int, r racer[account, string]) error { return r.Update(t.ctx, &account{ID: "a"}) }) {
			require.ErrorIs(t, err, contracts.ErrConflict)
		}
		accounts.holds(untouched("a"))
	}},
	{text: "racing Upserts with a zero token each advance the token once", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t)
		race := field(accounts, callers)
		for _, key := range numberedKeys(rounds / 2) {
			written := make([]account, callers)
			require.NoError(t, errors.Join(race(func(i int, r racer[account, string]) error {
				written[i] = account{ID: key, Balance: int64(i)}
				return r.Upsert(t.ctx, &written[i])
			})...))
			slices.SortFunc(written, func(a, b account) int { return int(a.Version - b.Version) })
			for i, w := range written {
				require.Equal(t, int64(i+1), w.Version)
			}
			require.Equal(t, written[callers-1], *accounts.get(key))
		}
	}},
	{text: "of racing Adds of one key or one unique value exactly one wins", check: func(t *trial) {
		members := membersWith(t)
		race := field(members, callers)
		for _, contested := range numberedKeys(rounds / 2) {
			own := func(i int) string { return contested + strconv.Itoa(i) }
			winner := oneWinner(t, race(func(i int, r racer[member, string]) error {
				return r.Add(t.ctx, &member{contested, own(i)})
			}), contracts.ErrDuplicate)
			require.Equal(t, own(winner), members.get(contested).Email)

			winner = oneWinner(t, race(func(i int, r racer[member, string]) error {
				return r.Add(t.ctx, &member{own(i), contested})
			}), contracts.ErrDuplicate)
			require.Equal(t, []member{{own(winner), contested}}, members.find(query.Query{Where: query.Eq("email", contested)}))
		}
	}},
	{text: "racing Adds get generated keys of their own", check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		added := make([]ticket, callers*4)
		for i := range added {
			added[i].Title = strconv.Itoa(i)
		}
		require.NoError(t, errors.Join(racers(tickets, callers, func(i int, r racer[ticket, int64]) error {
			own := pointersTo(added[i*4 : i*4+4])
			return errors.Join(r.Add(t.ctx, own[0]), errorOf(r.Batch().Add(own[1:]...).Save(t.ctx, bestEffort)))
		})...))
		require.ElementsMatch(t, added, tickets.all())
	}},
	{text: "every Mutate that succeeds is in the history once and the token counts them", with: features{tokens}, check: func(t *trial) {
		type shared struct {
			ID      string
			History []string
			Version int `concurrency:"token"`
		}
		states := collectionOf[shared, string](t, "shared")
		states.add(&shared{ID: "a"})
		succeeded := make([][]string, callers)
		require.NoError(t, errors.Join(racers(states, callers, func(i int, r racer[shared, string]) error {
			var opts contracts.MutateOptions
			if i%3 == 0 && t.report.Require(locks) == nil {
				opts.Strategy = strategy.Pessimistic // both kinds of writer are safe together
			}
			for n := range rounds {
				entry := fmt.Sprint(i, ".", n)
				_, err := r.MutateWith(t.ctx, "a", opts, func(s *shared) error {
					s.History = append(s.History, entry)
					return nil
				})
				if err == nil {
					succeeded[i] = append(succeeded[i], entry)
				} else if opts.Strategy == strategy.Pessimistic || !errors.Is(err, contracts.ErrConflict) {
					return err
				}
			}
			return nil
		})...))
		stored := states.reopened().get("a")
		require.NotEmpty(t, stored.History)
		require.ElementsMatch(t, slices.Concat(succeeded...), stored.History)
		require.Equal(t, 1+len(stored.History), stored.Version)
	}},
	{text: "racing best-effort batches report exactly what they stored", with: features{tokens}, check: func(t *trial) {
		keys := numberedKeys(5)
		accounts := accountsWith(t, keys...)
		updated := make([]int, callers)
		require.NoError(t, errors.Join(racers(accounts, callers, func(i int, r racer[account, string]) error {
			batch := r.Batch()
			for n := range keys {
				batch = batch.Mutate(keys[(i+n)%len(keys)], deposit(1))
			}
			result, err := batch.Save(t.ctx, bestEffort)
			if updated[i] = result.Updated; result.Decision.Fallback && errors.Is(err, contracts.ErrConflict) {
				return nil
			}
			return err
		})...))
		deposits := 0
		for _, n := range updated {
			deposits += n
		}
		for _, a := range accounts.all() {
			require.Equal(t, a.Balance-100, a.Version-1)
			deposits -= int(a.Balance - 100)
		}
		require.Zero(t, deposits, "deposits that were reported but not stored")
	}},
}
