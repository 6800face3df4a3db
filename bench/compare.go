package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
)

// The kinds of context. Servers pass cancellable ones, which the drivers have to watch.
const background, cancellable = "background", "cancellable"

// peerEvery is how often a peer joins a round. Peers are slow and far from the
// floor, so the time is better spent on the ratio that has a target.
const peerEvery = 4

type comparison struct {
	workload workload
	lanes    []*lane // the floor first
}

// lane is one contender's part in a comparison.
type lane struct {
	name      string
	contender contender
	costs     []cost
	ratios    []float64 // each to the floor's time in the same round, which cancels drift
}

// compare runs one workload on a new table, with new connections.
func compare(ctx context.Context, cfg config, b *backend, w workload, kind string) (result comparison, err error) {
	result.workload = w
	t, err := newTable(ctx, b, cfg.rows)
	if err != nil {
		return result, err
	}
	for _, e := range entrants {
		if (e.name != floor || cfg.turns) && !slices.Contains(cfg.contenders, e.name) || e.only != "" && e.only != b.name {
			continue
		}
		c, openErr := e.open(ctx, b)
		if openErr != nil {
			return result, fmt.Errorf("%s: %w", e.name, openErr)
		}
		defer closeInto(&err, c)
		result.lanes = append(result.lanes, &lane{name: e.name, contender: c})
	}

	for round := -cfg.warmups; round < cfg.rounds; round++ {
		sampleCtx := ctx
		if round >= 0 {
			sampleCtx = inCell(ctx, w.title+", "+kind)
		}
		lanes := slices.DeleteFunc(slices.Clone(result.lanes), func(l *lane) bool {
			return l.name != floor && l.name != subject && round > 0 && round%peerEvery != 0
		})
		costs := make([]cost, len(lanes))
		for _, i := range rand.Perm(len(lanes)) {
			if costs[i], err = sample(sampleCtx, cfg, t, w, lanes[i], kind); err != nil {
				return result, fmt.Errorf("%s: %w", lanes[i].name, err)
			}
		}
		for i, l := range lanes {
			if round >= 0 {
				l.costs, l.ratios = append(l.costs, costs[i]), append(l.ratios, costs[i].seconds/costs[0].seconds)
			}
		}
	}
	if !w.writes {
		return result, nil
	}
	for _, l := range result.lanes {
		if err := checkRefusals(ctx, t, l.contender, cfg.batch); err != nil {
			return result, fmt.Errorf("%s: %w", l.name, err)
		}
	}
	return result, nil
}

// sample times one trial, verifies it, and leaves the table tidy.
func sample(ctx context.Context, cfg config, t *table, w workload, l *lane, kind string) (cost, error) {
	callCtx := context.Background()
	if kind == cancellable {
		var cancel context.CancelFunc
		callCtx, cancel = context.WithCancel(callCtx)
		defer cancel()
	}
	calls := w.batches
	if calls == 0 {
		calls = cfg.calls
		// A vacuum drops the server's plans, which single calls would feel.
		if err := w.plan(t, 2*workers, cfg.batch).run(callCtx, l.contender); err != nil {
			return cost{}, err
		}
	}
	planned := w.plan(t, calls, cfg.batch)
	spent, err := measure(ctx, l.name, calls, func() error { return planned.run(callCtx, l.contender) })
	if err == nil {
		err = planned.verify(ctx)
	}
	if err == nil && w.writes {
		err = t.tidy(ctx)
	}
	if err == nil {
		err = ctx.Err()
	}
	return spent, err
}
