package model

import (
	"context"
	"maps"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
)

// A transaction moves, adds, deletes and replaces rows. Before it ends, another process makes a call, which may
// have to wait for it. On SQLite such a call would not even start.
func TestACallThatWaitsActsOnWhatItWaitedFor(t *testing.T) {
	t.Run("by key", func(t *testing.T) {
		t.Run("string token", waitsOf(2, drawCallByKey[placed]))
		t.Run("no token", waitsOf(2, drawCallByKey[placedWithoutToken]))
	})
	t.Run("reading by filter", waitsOf(4, drawReadByFilter))
	t.Run("writing by filter", waitsOf(2, drawWriteByFilter))
}

// placed has a string token, because an integer would repeat when a row is replaced.
type placed struct {
	ID, Place int
	Version   string `concurrency:"token"`
}

type placedWithoutToken struct {
	ID, Place int
	Version   string `db:"-"`
}

type anyPlaced interface{ placed | placedWithoutToken }

func newPlaced[T anyPlaced](key, place int) *T { return new(T(placed{ID: key, Place: place})) }

func move[T anyPlaced](to func(place int) int) func(*T) error {
	return func(e *T) error {
		p := placed(*e)
		p.Place = to(p.Place)
		*e = T(p)
		return nil
	}
}

// places is the reference's table: the place of each stored key.
type places map[int]int

var (
	placedKeys = []int{1, 2, 3, 4, 5, 6}
	somePlaces = []int{0, 1, 2, 3, 4, 5, 6, 7}
)

func placesOf[T anyPlaced](entities []*T) places {
	p := places{}
	for _, e := range entities {
		p[placed(*e).ID] = placed(*e).Place
	}
	return p
}

// overlap is what happened around a call.
type overlap struct {
	before, after places       // the table around the transaction, without the call's own work
	written       map[int]bool // the keys that the transaction has written for good
	waited        bool
	stored        places // the table in the end
}

// seen returns the table as the call must have found the rows that it locked.
func (o overlap) seen() places {
	if o.waited {
		return o.after
	}
	return o.before
}

// waiter is a drawn call, and the check of what it did.
type waiter struct {
	run   func(context.Context) error
	check func(o overlap, err error)
}

func waitsOf[T anyPlaced](times int, drawWaiter func(t *rapid.T, s *subject[T, int], touched []int) waiter) func(*testing.T) {
	test := func(t *testing.T, url string) {
		own, other := newSubject[T, int](t, url), newRival[T, int](t, url)
		checkMany(t, times, func(t *rapid.T) {
			o := overlap{before: storePlaces(t, own), written: map[int]bool{}}
			o.after = maps.Clone(o.before)
			writes := drawPlaceWrites[T](t, o.after)
			var touched []int
			for _, c := range writes {
				touched, o.written[c.key] = append(touched, c.key), true
			}
			asBatch, undone := oneOf(t, "as a batch", false, true), oneOf(t, "undone", false, false, false, false, false, true)
			if undone {
				o.after, o.written = o.before, nil
			}
			w := drawWaiter(t, other.subject, touched)

			var end func() error
			err := own.store.Transact(own.owner.Context(), func(ctx context.Context) error {
				runAll(t, ctx, own, writes, asBatch)
				o.waited, end = other.meanwhile(t, w.run)
				return refusal(undone)
			})
			require.ErrorIs(t, err, refusal(undone))
			err = end()
			o.stored = placesOf(own.all(t))
			t.Logf("%+v: %v", o, err)
			w.check(o, err)
		})
	}
	return func(t *testing.T) { eachServer(t, test) }
}

func storePlaces[T anyPlaced](t *rapid.T, s *subject[T, int]) places {
	var entities []*T
	for _, key := range placedKeys {
		if place := oneOf(t, "place, or -1 for no row", append(somePlaces, -1)...); place >= 0 {
			entities = append(entities, newPlaced[T](key, place))
		}
	}
	s.reset(t, entities...)
	return placesOf(entities)
}

// drawPlaceWrites draws writes that succeed, and applies them to the table.
func drawPlaceWrites[T anyPlaced](t *rapid.T, table places) (writes []call[T, int]) {
	for range oneOf(t, "writes", 1, 1, 2, 3) {
		key, place := oneOf(t, "key", placedKeys...), oneOf(t, "to place", somePlaces...)
		add := call[T, int]{op: contracts.OpAdd, key: key, entity: newPlaced[T](key, place)}
		remove := call[T, int]{op: contracts.OpDeleteByKey, key: key}
		_, stored := table[key]
		table[key] = place
		switch write := oneOf(t, "write", "move", "move", "replace", "replace", "delete"); {
		case !stored:
			writes = append(writes, add)
		case write == "move":
			writes = append(writes, call[T, int]{op: contracts.OpMutate, key: key, change: move[T](func(int) int { return place })})
		case write == "replace":
			writes = append(writes, remove, add)
		default:
			writes = append(writes, remove)
			delete(table, key)
		}
	}
	return writes
}

func runAll[T any](t *rapid.T, ctx context.Context, s *subject[T, int], writes []call[T, int], asBatch bool) {
	batch := s.Batch()
	for _, c := range writes {
		if asBatch {
			batch = c.queue(batch)
		} else {
			require.NoError(t, errorOf(c.run(ctx, s)))
		}
	}
	require.NoError(t, errorOf(batch.Save(ctx, atomically)))
}
