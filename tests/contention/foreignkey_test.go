package contention_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

type line struct{ ID, Item int64 }

// lines makes a table that refers to the items, which the store has described already.
func (r *race) lines() *repokit.Repository[line, int64] {
	r.t.Helper()
	_, err := r.db.ExecContext(r.t.Context(), "CREATE TABLE line (id bigserial PRIMARY KEY, item bigint REFERENCES item)")
	require.NoError(r.t, err)
	lines, err := repokit.For[line, int64](r.t.Context(), r.store)
	require.NoError(r.t, err)
	return lines
}

func TestCallersWhoEachReferToARowCanAllChangeIt(t *testing.T) {
	changes := map[string]func(context.Context, *race) error{
		"Mutate": func(ctx context.Context, r *race) error { return errorOf(r.items.Mutate(ctx, 1, keep)) },
		"MutateWhere": func(ctx context.Context, r *race) error {
			return errorOf(r.items.MutateWhere(ctx, query.Eq("id", 1), atomically, keep))
		},
		"Upsert": func(ctx context.Context, r *race) error { return r.items.Upsert(ctx, &item{ID: 1, Partner: 1}) },
		"Find and Update": func(ctx context.Context, r *race) error {
			found, err := r.items.Find(ctx, query.Query{Limit: 1})
			if err != nil {
				return err
			}
			return r.items.Update(ctx, found[0])
		},
		"a batch that also deletes": func(ctx context.Context, r *race) error {
			return errorOf(r.items.Batch().Mutate(1, keep).Upsert(&item{ID: 2, Partner: 2}).DeleteByKey(2).Save(ctx, atomically))
		},
	}
	const unique = "CREATE UNIQUE INDEX ON item (partner);"
	for table, setUp := range map[string]string{"plain": "", "unique column": unique, "unique column and trigger": unique + beforeTrigger} {
		for name, change := range changes {
			t.Run(table+"/"+name, func(t *testing.T) {
				r, goOn := newRace(t, 1), make(chan struct{})
				r.exec("UPDATE item SET partner = 1;" + setUp)
				lines := r.lines()
				for range 3 {
					r.start(r.transact(func(ctx context.Context) error {
						err := lines.Add(ctx, &line{Item: 1})
						r.pauseUntil(goOn)
						return errors.Join(err, change(ctx, r))
					}))
				}
				close(goOn)
				require.NoError(t, r.finish())
				stored, err := r.items.Get(t.Context(), 1)
				require.NoError(t, err)
				require.Equal(t, item{1, 1, 4}, *stored)
			})
		}
	}
}

// A delete that held a weaker lock while it waited would block the caller that it waits for.
func TestADeleteWaitsForThoseWhoReferToItsRowBeforeItLocks(t *testing.T) {
	for name, remove := range map[string]func(*race) error{
		"a batch":     func(r *race) error { return r.save(r.items.Batch().Mutate(2, keep).DeleteByKey(1), atomically) },
		"DeleteWhere": func(r *race) error { return errorOf(r.items.DeleteWhere(t.Context(), query.Eq("id", 1), atomically)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRace(t, 1, 2)
			lines := r.lines()
			require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
				require.NoError(t, lines.Add(ctx, &line{Item: 1}))
				r.start(func() error { return remove(r) })
				return errorOf(r.items.Mutate(ctx, 1, keep))
			}))
			require.ErrorIs(t, r.finish(), contracts.ErrConstraint)
		})
	}
}

func TestOnlyATableThatIsReferredToIsLockedSparingly(t *testing.T) {
	r := newRace(t, 1)
	share := func() (err error) {
		require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, errorOf(r.items.Get(ctx, 1)))
			_, err = r.db.ExecContext(ctx, "SELECT FROM item FOR KEY SHARE NOWAIT")
			return nil
		}))
		return err
	}
	require.ErrorContains(t, share(), "could not obtain lock")
	r.lines()
	require.NoError(t, share())
}
