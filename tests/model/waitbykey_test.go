package model

import (
	"context"
	"maps"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
)

// far is beyond every drawn place, so a row that the waiting call has moved is known by it.
const far = 100

func farther(place int) int { return place + far }

// drawCallByKey draws a call on one key. It must act as if it ran alone: after the transaction if it waited, or else before.
func drawCallByKey[T anyPlaced](t *rapid.T, s *subject[T, int], touched []int) waiter {
	key := oneOf(t, "the call's key", touched...)
	if oneOf(t, "reads", false, false, true) {
		return drawGet(t, s, key)
	}
	c := call[T, int]{key: key, entity: newPlaced[T](key, far), change: move[T](farther), op: oneOf(t, "op",
		contracts.OpMutate, contracts.OpMutate, contracts.OpUpdate, contracts.OpUpsert, contracts.OpDelete, contracts.OpDeleteByKey)}
	_, hasToken := any(c.entity).(*placed)
	checked := hasToken && (c.op == contracts.OpUpdate || c.op == contracts.OpDelete)
	if loaded, err := s.Get(s.owner.Context(), key); checked && err == nil {
		c.entity = new(T(placed{key, far, placed(*loaded).Version}))
	}
	route, inTransaction := oneOf(t, "route", routes...), oneOf(t, "in a transaction", false, false, true)
	return waiter{
		run: func(ctx context.Context) error {
			return s.within(ctx, inTransaction, func(ctx context.Context) error { return c.by(ctx, route, s) })
		},
		check: func(o overlap, err error) {
			place, found := o.seen()[key]
			want := maps.Clone(o.after)
			var wantErr error
			switch {
			case !found && c.op != contracts.OpUpsert:
				wantErr = contracts.ErrNotFound
			case checked && o.written[key]:
				wantErr = contracts.ErrConflict
			case c.op == contracts.OpMutate:
				want[key] = farther(place)
			case c.op == contracts.OpDelete || c.op == contracts.OpDeleteByKey:
				delete(want, key)
			default:
				want[key] = far
			}
			require.ErrorIs(t, err, wantErr)
			require.Equal(t, want, o.stored)
		},
	}
}

// drawGet draws a locking read of the key, alone or with another.
func drawGet[T anyPlaced](t *rapid.T, s *subject[T, int], key int) waiter {
	keys := []int{key}
	if rapid.Bool().Draw(t, "many") {
		keys = append(keys, oneOf(t, "other key", placedKeys...))
	}
	var found []*T
	return waiter{
		run: func(ctx context.Context) error {
			return s.store.Transact(ctx, func(ctx context.Context) (err error) {
				if len(keys) > 1 {
					found, err = s.GetMany(ctx, keys...)
				} else {
					found = make([]*T, 1)
					found[0], err = s.Get(ctx, key)
				}
				return err
			})
		},
		check: func(o overlap, err error) {
			want, mayMiss := places{}, false
			for _, key := range keys {
				place, stored := o.seen()[key]
				if !stored {
					require.ErrorIs(t, err, contracts.ErrNotFound)
					return
				}
				_, old := o.before[key]
				want[key], mayMiss = place, mayMiss || !old
			}
			if !mayMiss || err == nil {
				require.NoError(t, err)
				require.Equal(t, want, placesOf(found))
			}
			require.NoError(t, unless(err, contracts.ErrNotFound))
		},
	}
}
