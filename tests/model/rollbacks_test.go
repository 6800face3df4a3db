package model

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// The program keeps every struct that it is handed, and later writes some of them as they are.
// Such a write may be refused. It may never bring back undone work, lose kept work, or hit another row.
func TestAStructFromUndoneWorkChangesNothingThatIsKept(t *testing.T) {
	t.Run("integer token", rollbacksWith[int64])
	t.Run("string token", rollbacksWith[string])
}

func rollbacksWith[V comparable](t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		subject := newSubject[stamped[V], int64](t, url)
		checkMany(t, 2, func(t *rapid.T) {
			subject.reset(t)
			r := &rollbackProgram[V]{subject: subject, rows: map[int64]stamps{}}
			ctx := subject.owner.Context()
			r.add(t, ctx)
			for range 2 {
				r.transact(t, ctx, 1)
				r.steps(t, ctx, 0)
				r.compare(t)
			}
		})
	})
}

// stamps say which Add made a row, and which change came last. No number is used twice.
type stamps struct{ Origin, Change int }

type stamped[V comparable] struct {
	ID int64 // always generated, so that an undone Add may free its key for the next
	stamps
	Version V `concurrency:"token"`
}

type rollbackProgram[V comparable] struct {
	subject *subject[stamped[V], int64]
	rows    map[int64]stamps
	held    []*stamped[V]
	serial  int
}

func (r *rollbackProgram[V]) compare(t *rapid.T) {
	stored := map[int64]stamps{}
	for _, e := range r.subject.all(t) {
		stored[e.ID] = e.stamps
	}
	require.Equal(t, r.rows, stored)
}

func (r *rollbackProgram[V]) transact(t *rapid.T, ctx context.Context, depth int) {
	before, undone := maps.Clone(r.rows), oneOf(t, "undone", true, true, false)
	err := r.subject.store.TransactWith(ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
		r.steps(t, ctx, depth)
		return refusal(undone)
	})
	t.Logf("the transaction ends: %v", err)
	require.ErrorIs(t, err, refusal(undone))
	if undone {
		r.rows = before
	}
}

func (r *rollbackProgram[V]) steps(t *rapid.T, ctx context.Context, depth int) {
	for range oneOf(t, "steps", 2, 3, 4, 5) {
		switch step := oneOf(t, "step", "add", "change", "read", "write", "nest"); {
		case step == "add" || len(r.rows) == 0:
			r.add(t, ctx)
		case step == "change":
			r.change(t, ctx)
		case step == "read":
			r.read(t, ctx)
		case step == "nest" && depth > 0:
			r.transact(t, ctx, depth-1)
		default:
			r.write(t, ctx)
		}
	}
}

// recent draws one of the last few of a list, so that steps meet.
func recent[E any](t *rapid.T, label string, list []E) E {
	return list[max(0, len(list)-oneOf(t, label, 1, 1, 2, 3, 4))]
}

func (r *rollbackProgram[V]) drawKey(t *rapid.T) int64 {
	return recent(t, "row from the end", slices.Sorted(maps.Keys(r.rows)))
}

func (r *rollbackProgram[V]) add(t *rapid.T, ctx context.Context) {
	r.serial++
	e := &stamped[V]{stamps: stamps{Origin: r.serial}}
	require.NoError(t, r.subject.Add(ctx, e))
	require.NotContains(t, r.rows, e.ID)
	r.rows[e.ID], r.held = e.stamps, append(r.held, e)
}

// change keeps what a Mutate returns, or else what its function is given.
func (r *rollbackProgram[V]) change(t *rapid.T, ctx context.Context) {
	r.serial++
	key := r.drawKey(t)
	var kept *stamped[V]
	stamp := func(e *stamped[V]) error {
		e.Change, kept = r.serial, e
		return nil
	}
	var err error
	switch oneOf(t, "by", "mutate", "batch", "filter") {
	case "mutate":
		kept, err = r.subject.Mutate(ctx, key, stamp)
	case "batch":
		_, err = r.subject.Batch().Mutate(key, stamp).Save(ctx, atomically)
	case "filter":
		_, err = r.subject.MutateWhere(ctx, query.Eq("id", key), bestEffort, stamp)
	}
	require.NoError(t, err)
	r.rows[key], r.held = stamps{r.rows[key].Origin, r.serial}, append(r.held, kept)
}

func (r *rollbackProgram[V]) read(t *rapid.T, ctx context.Context) {
	key := r.drawKey(t)
	var found []*stamped[V]
	var err error
	if rapid.Bool().Draw(t, "by key") {
		found, err = r.subject.GetMany(ctx, key)
	} else {
		found, err = read(ctx, oneOf(t, "by", readings...), r.subject.Repository, query.Query{Where: query.Eq("id", key)})
	}
	require.NoError(t, err)
	require.Len(t, found, 1)
	require.Equal(t, r.rows[key], found[0].stamps)
	r.held = append(r.held, found[0])
}

func (r *rollbackProgram[V]) write(t *rapid.T, ctx context.Context) {
	e := recent(t, "struct from the end", r.held)
	op := oneOf(t, "op", contracts.OpUpdate, contracts.OpUpsert, contracts.OpUpsert, contracts.OpDelete)
	t.Logf("%s %+v on %+v", op, *e, r.rows)
	err := call[stamped[V], int64]{op: op, entity: e}.by(ctx, oneOf(t, "route", routes...), r.subject)
	if errors.Is(err, contracts.ErrConflict) || errors.Is(err, contracts.ErrNotFound) || errors.Is(err, contracts.ErrInvalid) {
		return
	}
	require.NoError(t, err)
	if _, stored := r.rows[e.ID]; !stored && op == contracts.OpUpsert {
		r.rows[e.ID] = stamps{Origin: e.Origin} // an undone Add may be made again, but not what followed it
	}
	require.Equal(t, r.rows[e.ID], e.stamps, "only a struct that equals its row may be written")
	if op == contracts.OpDelete {
		delete(r.rows, e.ID)
	}
}
