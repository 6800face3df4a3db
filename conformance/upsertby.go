package conformance

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

type subscriber struct {
	ID      int64
	Email   string `repo:"unique"`
	Plan    string
	Version int64 `concurrency:"token"`
}

var byEmail = []string{"email"}

var upsertByRules = []rule{
	{text: "UpsertBy adds an entity or overwrites the one with its unique values and keeps that key", check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		same, fresh, named := &member{"other", "x"}, &member{Email: "y"}, &member{"z", "z"}
		for _, m := range []*member{same, fresh, named} {
			require.NoError(t, members.UpsertBy(t.ctx, byEmail, m))
		}
		require.Equal(t, "a", same.ID)
		members.holds(*fresh, member{"a", "x"}, member{"z", "z"})

		require.ErrorIs(t, members.UpsertBy(t.ctx, byEmail, &member{"a", "new"}), contracts.ErrDuplicate, "the key is another entity's")
		require.NoError(t, members.UpsertBy(t.ctx, []string{"id"}, &member{"a", "new"}), "the key is a unique index")
		require.Equal(t, "new", members.get("a").Email)
	}},
	{text: "UpsertBy keeps the created time and writes it back", check: func(t *trial) {
		type visitor struct {
			ID    string
			Email string    `repo:"unique"`
			Since time.Time `repo:"created"`
		}
		visitors, since := collectionOf[visitor, string](t, "visitor"), time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
		visitors.add(&visitor{"a", "x", since})
		for _, again := range []*visitor{{Email: "x"}, {Email: "x", Since: time.Now()}} {
			require.NoError(t, visitors.UpsertBy(t.ctx, byEmail, again))
			require.Equal(t, visitor{"a", "x", since}, *again)
			visitors.holds(*again)
		}
	}},
	{text: "UpsertBy takes a whole unique index in any order and a NULL finds nothing", check: func(t *trial) {
		type seat struct {
			ID   int64
			Row  string `repo:"unique:place"`
			Spot *int   `repo:"unique:place"`
			Name string `repo:"index"`
		}
		seats := collectionOf[seat, int64](t, "seat")
		given := []*seat{{0, "a", new(1), "ann"}, {0, "b", new(2), "bob"}, {0, "a", nil, "cy"}}
		seats.add(given...)
		again := []*seat{{0, "a", new(2), "di"}, {0, "b", new(2), "ed"}, {0, "a", nil, "flo"}}
		require.Equal(t, 3, seats.save(seats.Batch().UpsertBy([]string{"spot", "row"}, again...), bestEffort).Upserted)
		seats.holds(*given[0], *again[1], *given[2], *again[0], *again[2])

		for named, columns := range map[string][]string{"(row)": {"row"}, "(name)": {"name"}, "()": nil, "rwo": {"rwo"}, "(row, row)": {"row", "row"}} {
			_, err := seats.Batch().Add(&seat{Row: "c"}).UpsertBy(columns, &seat{Row: "d"}).Save(t.ctx, bestEffort)
			require.ErrorIs(t, err, contracts.ErrInvalid)
			require.ErrorContains(t, err, named)
		}
		require.Equal(t, 5, seats.count(query.All()), "nothing runs")
	}},
	{text: "UpsertBy checks a token that is not zero", with: features{tokens}, check: func(t *trial) {
		subscribers := collectionOf[subscriber, int64](t, "subscriber")
		ann, bob := &subscriber{Email: "ann"}, &subscriber{Email: "bob"}
		subscribers.add(ann, bob)
		for name, refused := range map[string]subscriber{
			"stale": {Email: "ann", Version: 2}, "not stored": {Email: "cy", Version: 1}, "another entity's": {ID: bob.ID, Email: "ann", Version: 1},
		} {
			sent := refused
			require.ErrorIs(t, subscribers.UpsertBy(t.ctx, byEmail, &sent), contracts.ErrConflict, name)
			require.Equal(t, refused, sent, name)
		}
		for i, sent := range []*subscriber{{Email: "ann", Plan: "checked", Version: 1}, {Email: "ann", Plan: "blind"}} {
			require.NoError(t, subscribers.UpsertBy(t.ctx, byEmail, sent))
			require.Equal(t, subscriber{ann.ID, "ann", sent.Plan, int64(i) + 2}, *sent)
			subscribers.holds(*sent, *bob)
		}
	}},
	{text: "a rollback takes back the key that UpsertBy wrote back", with: features{atomicBatch}, check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		same, fresh := &member{"other", "x"}, &member{Email: "y"}
		require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
			require.NoError(t, errors.Join(members.UpsertBy(ctx, byEmail, same), members.UpsertBy(ctx, byEmail, fresh)))
			require.Equal(t, "a", same.ID)
			return errRefused
		}), errRefused)
		require.Equal(t, []member{{"other", "x"}, {"", "y"}}, []member{*same, *fresh})
		members.holds(member{"a", "x"})
	}},
	{text: "UpsertBys that race all succeed and share one entity", with: features{tokens}, check: func(t *trial) {
		const callers, values = 8, 5
		first := collectionOf[subscriber, int64](t, "subscriber")
		stores := []collection[subscriber, int64]{first, first.in(t.secondStore())}
		sent := make([][values]subscriber, callers)
		require.NoError(t, errors.Join(together(callers, func(i int) (err error) {
			subscribers, modes := stores[i%2], t.modes()
			batch := subscribers.Batch()
			for n := range values {
				at := (n + i) % values // each in an order of its own
				if sent[i][at].Email = fmt.Sprint(at); i < callers/2 {
					err = errors.Join(err, subscribers.UpsertBy(t.ctx, byEmail, &sent[i][at]))
				} else {
					batch.UpsertBy(byEmail, &sent[i][at])
				}
			}
			_, saveErr := batch.Save(t.ctx, modes[i/2%len(modes)])
			return errors.Join(err, saveErr)
		})...))
		stored := first.find(query.Query{OrderBy: []query.Order{query.Asc("email")}})
		require.Len(t, stored, values)
		for at, s := range stored {
			require.EqualValues(t, callers, s.Version, "each write counts once")
			for i := range sent {
				require.Equal(t, s.ID, sent[i][at].ID)
			}
		}
	}},
	{text: "UpsertBy succeeds while others add and delete its value", check: func(t *trial) {
		members := membersWith(t)
		other := members.in(t.secondStore())
		require.NoError(t, errors.Join(together(2, func(i int) (err error) {
			for n := 0; n < 20 && err == nil; n++ {
				if i == 0 {
					err = members.UpsertBy(t.ctx, byEmail, &member{Email: "x"})
				} else if _, err = other.DeleteWhere(t.ctx, query.All(), bestEffort); err == nil {
					if err = other.Add(t.ctx, &member{Email: "x"}); errors.Is(err, contracts.ErrDuplicate) {
						err = nil
					}
				}
			}
			return err
		})...))
		require.Equal(t, 1, members.count(query.All()))
	}},
}
