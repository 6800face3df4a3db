package model

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type contact struct {
	ID      string
	Email   string `repo:"unique"`
	Phone   *int   `repo:"unique"`
	Version int64  `concurrency:"token"`
}

// contacts is the model: what is stored, by key.
type contacts map[string]contact

func (c contact) shares(column string, other contact) bool {
	if column == "email" {
		return c.Email == other.Email
	}
	return c.Phone != nil && other.Phone != nil && *c.Phone == *other.Phone
}

// upsertBy returns the struct as the call leaves it.
func (m contacts) upsertBy(column string, given contact) (contact, error) {
	var holder contact
	for _, stored := range m {
		if given.shares(column, stored) {
			holder = stored
		}
	}
	if given.Version != 0 && (given.Version != holder.Version || given.ID != holder.ID) {
		return given, contracts.ErrConflict
	}
	c := given
	c.ID, c.Version = cmp.Or(holder.ID, c.ID), holder.Version+1
	for key, stored := range m {
		if key != holder.ID && (key == c.ID || c.shares("email", stored) || c.shares("phone", stored)) {
			return given, contracts.ErrDuplicate
		}
	}
	m[c.ID] = c
	return c, nil
}

func drawContact(t *rapid.T) contact {
	c := contact{ID: oneOf(t, "key", "a", "b", "c", "d", "e", "f", "g", "h"), Email: oneOf(t, "email", "u", "v", "w", "x", "y", "z")}
	if phone := oneOf(t, "phone", 0, 0, 1, 2, 3, 4); phone > 0 {
		c.Phone = &phone
	}
	c.Version = oneOf[int64](t, "token", 0, 0, 0, 0, 0, 0, 0, 1)
	return c
}

func TestBatchesOfUpsertByGiveTheResultOfOneByOne(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		subject := newSubject[contact, string](t, url)
		transactional := subject.store.Capabilities().AtomicBatch
		rapid.Check(t, func(t *rapid.T) {
			subject.reset(t)
			model := contacts{}
			for range 6 {
				atomic, inTransaction := transactional && rapid.Bool().Draw(t, "atomic"), transactional && rapid.Bool().Draw(t, "in a transaction")
				after, batch := maps.Clone(model), subject.Batch()
				var sent []*contact
				var given, want []contact
				failures := map[int]error{}
				for i := range oneOf(t, "length", 1, 2, 4, 8) {
					c, column := drawContact(t), oneOf(t, "by", "email", "email", "email", "email", "phone", "")
					left, err := c, contracts.ErrNotFound
					if column != "" {
						batch.UpsertBy([]string{column}, &c)
						left, err = after.upsertBy(column, c)
					} else if batch.DeleteByKey(c.ID); after[c.ID].ID != "" {
						err = nil
						delete(after, c.ID)
					}
					if sent, given, want = append(sent, &c), append(given, c), append(want, left); err != nil && (!atomic || len(failures) == 0) {
						failures[i] = err
					}
				}
				if atomic && len(failures) > 0 {
					after, want = model, given
				}
				var result contracts.BatchResult
				require.NoError(t, subject.within(subject.owner.Context(), inTransaction, func(ctx context.Context) (err error) {
					result, err = batch.Save(ctx, contracts.BatchOptions{RequireAtomic: atomic})
					if items, ok := errors.AsType[*contracts.BatchError](err); ok {
						return items.Err
					}
					return err
				}))
				require.Len(t, result.Failures, len(failures))
				for _, failure := range result.Failures {
					require.ErrorIs(t, failure.Err, failures[failure.Index], "item %d", failure.Index)
				}
				for i, c := range sent {
					require.Equal(t, want[i], *c, "struct %d", i)
				}
				model = after
				stored := subject.all(t)
				require.Len(t, stored, len(model))
				for i, key := range slices.Sorted(maps.Keys(model)) {
					require.Equal(t, model[key], *stored[i])
				}
			}
		})
	})
}
