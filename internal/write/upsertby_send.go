package write

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
)

// maxFutileLookups is how often an UpsertBy inserts again when the entity in its way is not
// to be found. That entity may have been deleted since, or be hidden from the role for good.
const maxFutileLookups = 16

var errUnseenHolder = fmt.Errorf("%w: an entity with the same values was stored after the transaction's snapshot", contracts.ErrConflict)

// sendRun writes a wave of UpsertBys. Those that have lost a race leave the wave, to be looked up again.
func (p *pass) sendRun(ctx context.Context, req adapters.WriteRequest) error {
	w := &p.wave
	// Like operations share a statement if they are next to each other.
	order := make([]int, len(w.ops))
	for i := range order {
		order[i] = i
	}
	if !w.entangled {
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(w.ops[a].Action, w.ops[b].Action) })
	}
	// An insert that loses a race must leave the transaction usable.
	req.StopAtFailure = req.StopAtFailure && len(w.ops) == 1 && w.ops[0].Action != adapters.Insert
	req.Ops = make([]adapters.Op, len(order))
	for i, at := range order {
		req.Ops[i] = w.ops[at]
	}
	err := p.Use(ctx, backend.Write, func(session adapters.Session) error { return p.write(ctx, session, req) })
	for i, at := range order {
		w.ops[at] = req.Ops[i]
	}
	if err != nil {
		return err
	}
	lost, err := p.lostRaces(ctx)
	// The task that has lost may yet be the first of an atomic batch to fail, or free a value, so later failures wait for it.
	kept, waits := 0, false
	for i, t := range w.tasks {
		if waits = waits || lost[t] && (p.plan.Atomic || w.entangled); !lost[t] && (!waits || w.ops[i].Err == nil) {
			w.ops[kept], w.tasks[kept] = w.ops[i], t
			kept++
			continue
		}
		t.forgetRow()
		t.reset(false)
		p.tasks.next = min(p.tasks.next, t.index)
	}
	if w.ops, w.tasks = w.ops[:kept], w.tasks[:kept]; waits && p.halted {
		p.tasks.touched[len(p.tasks.touched)-1].reset(false)
		p.halted = false
	}
	return err
}

// lostRaces returns the tasks of the wave that have failed only because their holder came, went or changed after the lookup.
func (p *pass) lostRaces(ctx context.Context) (lost map[*task]bool, err error) {
	lost = map[*task]bool{}
	var duplicates run
	var failures []error
	for i, t := range p.wave.tasks {
		switch op := &p.wave.ops[i]; {
		case op.Where != nil && op.Action == adapters.Upsert:
			lost[t] = errors.Is(op.Err, contracts.ErrNotFound)
		case op.Action == adapters.Insert && errors.Is(op.Err, contracts.ErrDuplicate):
			duplicates.put(t, op.Record)
			failures = append(failures, op.Err)
		}
	}
	if duplicates.tasks == nil {
		return lost, nil
	}
	// The lock keeps a holder for the next lookup. Like that one, it passes over a row that the role may only read.
	holders, err := duplicates.holders(ctx, &p.Call, true)
	if errors.Is(err, contracts.ErrDeadlock) && p.plan.Attempts > 1 && p.plan.Attempts < maxFutileLookups {
		// On InnoDB the refused insert has locked the holder's index entry, out of order, and whoever
		// deletes the holder needs that. Like any other race of an UpsertBy, this one costs no attempt.
		p.plan.Attempts++
	}
	if err != nil {
		return nil, err
	}
	for i, t := range duplicates.tasks {
		switch held := p.Held(); {
		case holders[i] != nil:
			lost[t] = true
		case p.Backend.HasLocks() && !p.Backend.HasRowLocks(), !t.collidesInOwnIndex(failures[i]): // nobody else writes, or no matter
		case held != nil && held.Isolation > sql.LevelReadCommitted:
			return nil, errUnseenHolder
		default:
			t.conflicts++
			lost[t] = t.conflicts <= maxFutileLookups
		}
	}
	return lost, nil
}

// collidesInOwnIndex reports whether a duplicate may be one in the index of an UpsertBy.
func (t *task) collidesInOwnIndex(err error) bool {
	duplicate, ok := errors.AsType[*contracts.DuplicateError](err)
	if !ok || duplicate.Index == "" {
		return true
	}
	return len(duplicate.Columns) == len(t.By.columns) && !slices.ContainsFunc(t.By.columns, func(i int) bool {
		return !slices.Contains(duplicate.Columns, t.collection.Schema.Columns[i].Name)
	})
}
