package conformance

import (
	"context"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// versioned is an entity whose token has the type V.
type versioned[V comparable] struct {
	ID      string
	Body    string
	Version V `concurrency:"token"`
}

// situation is how the caller's entity stands to the stored one.
type situation int

const (
	absentAndZero  situation = iota // never stored
	absentAndToken                  // loaded, then deleted by someone else
	storedAndZero                   // stored, but the caller never loaded it
	storedAndEqual                  // loaded
	storedAndStale                  // loaded, then updated by someone else
)

// cell is what one call does in some situations.
type cell struct {
	text       string
	op         contracts.Op
	situations []situation
	err        error
}

var tokenTable = []cell{
	{"Add of a new key inserts with a first token", contracts.OpAdd, []situation{absentAndZero, absentAndToken}, nil},
	{"Add of a taken key is ErrDuplicate whatever the token", contracts.OpAdd, []situation{storedAndZero, storedAndEqual, storedAndStale}, contracts.ErrDuplicate},
	{"Update with the stored token applies and advances the token", contracts.OpUpdate, []situation{storedAndEqual}, nil},
	{"Update with a stale or zero token is ErrConflict", contracts.OpUpdate, []situation{storedAndStale, storedAndZero}, contracts.ErrConflict},
	{"Update of a deleted entity is ErrNotFound", contracts.OpUpdate, []situation{absentAndToken, absentAndZero}, contracts.ErrNotFound},
	{"Delete with the stored token applies", contracts.OpDelete, []situation{storedAndEqual}, nil},
	{"Delete with a stale or zero token is ErrConflict", contracts.OpDelete, []situation{storedAndStale, storedAndZero}, contracts.ErrConflict},
	{"Delete of a deleted entity is ErrNotFound", contracts.OpDelete, []situation{absentAndToken, absentAndZero}, contracts.ErrNotFound},
	{"Upsert with the stored token applies and advances the token", contracts.OpUpsert, []situation{storedAndEqual}, nil},
	{"Upsert with a stale token is ErrConflict", contracts.OpUpsert, []situation{storedAndStale}, contracts.ErrConflict},
	{"Upsert with a token never resurrects a deleted entity", contracts.OpUpsert, []situation{absentAndToken}, contracts.ErrConflict},
	{"Upsert with a zero token inserts or overwrites and advances the stored token", contracts.OpUpsert, []situation{absentAndZero, storedAndZero}, nil},
	{"DeleteByKey deletes whatever the token", contracts.OpDeleteByKey, []situation{storedAndEqual, storedAndStale}, nil},
	{"DeleteByKey of a deleted entity is ErrNotFound", contracts.OpDeleteByKey, []situation{absentAndToken}, contracts.ErrNotFound},
}

// tokenTableRules checks each cell with both kinds of token and by every route,
// since adapters tend to have separate code for each.
func tokenTableRules() []rule {
	var rules []rule
	for _, c := range tokenTable {
		rules = append(rules, rule{text: c.text, with: features{tokens}, check: func(t *trial) {
			checkCell(t, c, "integer", func(before, after int64) bool { return after == before+1 })
			checkCell(t, c, "string", func(before, after string) bool { return after != before && after != "" })
		}})
	}
	return rules
}

func checkCell[V comparable](t *trial, c cell, kind string, follows func(before, after V) bool) {
	docs := collectionOf[versioned[V], string](t, kind)
	for _, r := range routesFor(t, docs) {
		for _, s := range c.situations {
			key := r.name + " " + string(rune('A'+s))
			entity, stored := arrange(docs, key, s)
			entity.Body = "changed"
			before := *entity

			err := r.write(c.op, entity)
			require.ErrorIs(t, err, c.err, "%s token, %s", kind, r.name)
			switch {
			case c.err != nil:
				require.Equal(t, before, *entity, "%s: a failed write leaves the struct as it was", r.name)
			case c.op == contracts.OpDelete || c.op == contracts.OpDeleteByKey:
				stored = versioned[V]{}
			default:
				require.True(t, follows(stored.Version, entity.Version), "%s: token %v was followed by %v", r.name, stored.Version, entity.Version)
				stored = *entity
			}
			if stored.ID == "" {
				docs.lacks(key)
			} else {
				require.Equal(t, stored, *docs.get(key), "%s: the stored entity", r.name)
			}
		}
	}
}

// arrange brings about the situation, and returns the caller's entity and the
// stored one, which is zero if there is none.
func arrange[V comparable](docs collection[versioned[V], string], key string, s situation) (*versioned[V], versioned[V]) {
	t := docs.t
	if s == absentAndZero {
		return &versioned[V]{ID: key}, versioned[V]{}
	}
	docs.add(&versioned[V]{ID: key})
	entity := docs.get(key)
	if s == absentAndToken {
		require.NoError(t, docs.DeleteByKey(t.ctx, key))
		return entity, versioned[V]{}
	}
	if s != storedAndEqual {
		require.NoError(t, docs.Update(t.ctx, docs.get(key)))
	}
	if s == storedAndZero {
		entity = &versioned[V]{ID: key}
	}
	return entity, *docs.get(key)
}

// route is a way for a write to reach the adapter.
type route[V comparable] struct {
	name  string
	write func(contracts.Op, *versioned[V]) error
}

func routesFor[V comparable](t *trial, docs collection[versioned[V], string]) []route[V] {
	inBatch := func(opts contracts.BatchOptions) func(contracts.Op, *versioned[V]) error {
		return func(op contracts.Op, entity *versioned[V]) error {
			// A neighbour of the same kind, which succeeds, makes it a group.
			neighbour := &versioned[V]{ID: entity.ID + "'s neighbour"}
			var zero V
			if inserts := op == contracts.OpAdd || op == contracts.OpUpsert && entity.Version == zero; !inserts {
				docs.add(neighbour)
			}
			result, err := queue(queue(docs.Batch(), op, neighbour), op, entity).Save(t.ctx, opts)
			neighbourFailed := slices.ContainsFunc(result.Failures, func(f contracts.ItemError) bool { return f.Index == 0 })
			require.False(t, neighbourFailed, "the wrong item failed: %v", err)
			return err
		}
	}
	routes := []route[V]{
		{"alone", func(op contracts.Op, entity *versioned[V]) error { return call(t.ctx, docs, op, entity) }},
		{"in a best-effort batch", inBatch(bestEffort)},
	}
	if !t.report.AtomicBatch {
		return routes
	}
	return append(routes,
		route[V]{"in an atomic batch", inBatch(allOrNothing)},
		route[V]{"in a transaction", func(op contracts.Op, entity *versioned[V]) error {
			once := contracts.TxOptions{Attempts: 1}
			return t.store.TransactWith(t.ctx, once, func(ctx context.Context) error { return call(ctx, docs, op, entity) })
		}})
}

func call[V comparable](ctx context.Context, docs collection[versioned[V], string], op contracts.Op, entity *versioned[V]) error {
	if op == contracts.OpDeleteByKey {
		return docs.DeleteByKey(ctx, entity.ID)
	}
	return map[contracts.Op]func(context.Context, *versioned[V]) error{
		contracts.OpAdd: docs.Add, contracts.OpUpdate: docs.Update, contracts.OpUpsert: docs.Upsert, contracts.OpDelete: docs.Delete,
	}[op](ctx, entity)
}

func queue[V comparable](batch contracts.IBatchSet[versioned[V], string], op contracts.Op, entity *versioned[V]) contracts.IBatchSet[versioned[V], string] {
	if op == contracts.OpDeleteByKey {
		return batch.DeleteByKey(entity.ID)
	}
	return map[contracts.Op]func(...*versioned[V]) contracts.IBatchSet[versioned[V], string]{
		contracts.OpAdd: batch.Add, contracts.OpUpdate: batch.Update, contracts.OpUpsert: batch.Upsert, contracts.OpDelete: batch.Delete,
	}[op](entity)
}
