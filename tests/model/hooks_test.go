package model

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// A hook belongs to the nearest Mutate, or Transact that writes, around it. It runs once, in order, if and only if that is stored.
func TestAHookRunsOnlyIfItsWorkIsStored(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		subject := newSubject[hooked, int](t, url)
		checkMany(t, 4, func(t *rapid.T) {
			h := &hookProgram{subject: subject}
			body := h.drawBody(t, 3)
			fails, losesRace := oneOf(t, "fails", false, false, false, false, true), oneOf(t, "loses a race", false, false, false, true)
			h.storeRows(t)

			ctx := subject.owner.Context()
			err := subject.store.Transact(ctx, func(ctx context.Context) error {
				body.run(t, ctx)
				require.Empty(t, h.ran, "no hook runs before the commit")
				if losesRace {
					losesRace = false
					return subject.Update(ctx, &hooked{ID: bystander, Version: 99})
				}
				return refusal(fails)
			})
			require.ErrorIs(t, err, refusal(fails))
			want := body.unless(fails)
			require.ElementsMatch(t, want.keys, h.changedKeys(t), "the Mutates that are stored")
			require.Equal(t, want.numbers(), h.ran, "the hooks that ran")
		})
	})
}

type hooked struct {
	ID      int
	Label   *string `repo:"unique"`
	Version int64   `concurrency:"token"`
}

// The bystander is a row that holds a label, and that no Mutate changes.
const (
	bystander  = -1
	takenLabel = "taken"
)

// hookProgram draws nested work that asks for hooks. Hooks and keys are numbered from 1, and each Mutate has a key of its own.
type hookProgram struct {
	subject     *subject[hooked, int]
	hooks, keys int
	ran         []int
}

// hookWork is a piece of the program, with what it leaves to the commit.
type hookWork struct {
	run func(*rapid.T, context.Context)
	pending
}

// pending is the hooks that are to run, and the keys whose Mutates are stored.
type pending struct {
	hooks []hook
	keys  []int
}

type hook struct {
	number int
	owned  bool // whether the work that it belongs to has ended well
}

func (p pending) and(next pending) pending {
	return pending{slices.Concat(p.hooks, next.hooks), slices.Concat(p.keys, next.keys)}
}

func (p pending) unless(undone bool) pending {
	if undone {
		return pending{}
	}
	return p
}

// owned is what is pending once the work around has ended well. Work that wrote nothing passes its hooks outwards.
func (p pending) owned() pending {
	p.hooks = slices.Clone(p.hooks)
	for i := range p.hooks {
		p.hooks[i].owned = len(p.keys) > 0
	}
	return p
}

func (p pending) numbers() (numbers []int) {
	for _, h := range p.hooks {
		numbers = append(numbers, h.number)
	}
	return numbers
}

func (h *hookProgram) changedKeys(t *rapid.T) (keys []int) {
	for _, e := range h.subject.all(t) {
		if e.Version > 1 {
			keys = append(keys, e.ID)
		}
	}
	return keys
}

func (h *hookProgram) storeRows(t *rapid.T) {
	rows := []*hooked{{ID: bystander, Label: new(takenLabel)}}
	for key := range h.keys {
		rows = append(rows, &hooked{ID: key + 1})
	}
	h.subject.reset(t, rows...)
}

// drawBody draws what a Transact or a Mutate function does.
func (h *hookProgram) drawBody(t *rapid.T, depth int) (body hookWork) {
	var parts []hookWork
	for range oneOf(t, "parts", 1, 2) {
		parts = append(parts, h.drawWork(t, depth))
		body.pending = body.and(parts[len(parts)-1].pending)
	}
	body.run = func(t *rapid.T, ctx context.Context) {
		for _, part := range parts {
			part.run(t, ctx)
		}
	}
	return body
}

func (h *hookProgram) drawWork(t *rapid.T, depth int) hookWork {
	if depth > 0 {
		switch oneOf(t, fmt.Sprint("work at depth ", depth), "hook", "transact", "mutate", "batch") {
		case "transact":
			return h.drawTransact(t, depth-1)
		case "mutate":
			return h.drawMutate(t, depth-1)
		case "batch":
			return h.drawBatch(t, depth-1)
		}
	}
	h.hooks++
	number := h.hooks
	return hookWork{func(_ *rapid.T, ctx context.Context) {
		repokit.AfterCommit(ctx, func() { h.ran = append(h.ran, number) })
	}, pending{hooks: []hook{{number: number}}}}
}

func (h *hookProgram) drawTransact(t *rapid.T, depth int) hookWork {
	body, fails := h.drawBody(t, depth), oneOf(t, "the transaction fails", false, false, false, true)
	return hookWork{func(t *rapid.T, ctx context.Context) {
		require.ErrorIs(t, h.subject.store.Transact(ctx, func(ctx context.Context) error {
			body.run(t, ctx)
			return refusal(fails)
		}), refusal(fails))
	}, body.owned().unless(fails)}
}

// hookChange is a Mutate function, which does its body and then ends in one of several ways.
type hookChange struct {
	key  int
	body hookWork
	end  string
}

func (h *hookProgram) drawChange(t *rapid.T, depth int, failures ...string) hookChange {
	h.keys++
	c := hookChange{key: h.keys, end: "well"}
	c.body = h.drawBody(t, depth)
	if oneOf(t, "the change fails", false, false, true) {
		c.end = oneOf(t, "by", failures...)
	}
	return c
}

func (c hookChange) fails() bool { return c.end != "well" }

// leaves returns what is pending after the Mutate. One that fails does not undo what its function has stored.
func (c hookChange) leaves() pending {
	if !c.fails() {
		return c.body.and(pending{keys: []int{c.key}}).owned()
	}
	return pending{slices.DeleteFunc(slices.Clone(c.body.hooks), func(h hook) bool { return !h.owned }), c.body.keys}
}

func (c hookChange) function(t *rapid.T, ctx context.Context) func(*hooked) error {
	return func(e *hooked) error {
		c.body.run(t, ctx)
		switch c.end {
		case "altering the key":
			e.ID = 0
		case "taking a label":
			e.Label = new(takenLabel)
		}
		return refusal(c.end == "an error")
	}
}

func (h *hookProgram) drawMutate(t *rapid.T, depth int) hookWork {
	c := h.drawChange(t, depth, "an error", "altering the key") // a duplicate would doom the transaction
	byFilter := rapid.Bool().Draw(t, "by filter")
	return hookWork{func(t *rapid.T, ctx context.Context) {
		var err error
		if byFilter {
			_, err = h.subject.MutateWhere(ctx, query.Eq("id", c.key), bestEffort, c.function(t, ctx))
		} else {
			_, err = h.subject.Mutate(ctx, c.key, c.function(t, ctx))
		}
		require.Equal(t, c.fails(), err != nil, "the error: %v", err)
	}, c.leaves()}
}

func (h *hookProgram) drawBatch(t *rapid.T, depth int) (w hookWork) {
	opts := contracts.BatchOptions{RequireAtomic: rapid.Bool().Draw(t, "atomic")}
	endsInDuplicate := oneOf(t, "ends in a duplicate", false, false, true)
	fails := endsInDuplicate
	var changes []hookChange
	for range oneOf(t, "changes", 1, 2) {
		c := h.drawChange(t, depth, "an error", "altering the key", "taking a label")
		changes, fails = append(changes, c), fails || c.fails()
		w.pending = w.and(c.leaves())
	}
	w.run = func(t *rapid.T, ctx context.Context) {
		batch := h.subject.Batch()
		for _, c := range changes {
			batch = batch.Mutate(c.key, c.function(t, ctx))
		}
		if endsInDuplicate {
			batch = batch.Add(&hooked{ID: -changes[0].key - 1, Label: new(takenLabel)})
		}
		_, err := batch.Save(ctx, opts)
		require.Equal(t, fails, err != nil, "the error: %v", err)
	}
	w.pending = w.unless(fails && opts.RequireAtomic)
	return w
}
