package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit/contracts"
)

// tally is what a crowd of callers got done.
type tally struct {
	Done, Failed int
	// Runs counts the runs of the transactions' functions.
	Runs             int
	Slowest, Elapsed time.Duration
}

// plus adds the tally of others who worked at the same time.
func (t tally) plus(other tally) tally {
	return tally{t.Done + other.Done, t.Failed + other.Failed, t.Runs + other.Runs, max(t.Slowest, other.Slowest), max(t.Elapsed, other.Elapsed)}
}

func (t tally) rate() float64 { return float64(t.Done) / t.Elapsed.Seconds() }

// A job gives the function of a caller's nth transaction.
type job func(caller, n int) func(context.Context) error

// runCrowd has each caller make one transaction after another, until the time is up. A lost race or a lock timeout counts as a failure.
func runCrowd(ctx context.Context, r *repokitContender, callers int, limit time.Duration, next job) (sum tally, err error) {
	tallies, start := make([]tally, callers), time.Now()
	var group errgroup.Group
	for caller := range tallies {
		group.Go(func() error {
			for t := &tallies[caller]; t.Elapsed < limit; t.Elapsed = time.Since(start) {
				fn, began := next(caller, t.Done+t.Failed), time.Now()
				err := r.Transact(ctx, func(ctx context.Context) error {
					t.Runs++
					return fn(ctx)
				})
				switch t.Slowest = max(t.Slowest, time.Since(began)); {
				case err == nil:
					t.Done++
				case errors.Is(err, contracts.ErrConflict), errors.Is(err, contracts.ErrDeadlock), errors.Is(err, contracts.ErrLockTimeout):
					t.Failed++
				default:
					return err
				}
			}
			return nil
		})
	}
	err = group.Wait()
	for _, t := range tallies {
		sum = sum.plus(t)
	}
	return sum, err
}

// crowdRounds is how often each crowd is timed.
const crowdRounds = 3

// compareCrowds times some crowds in shuffled rounds, after a short one that opens their
// connections. For each it returns the median rate, and the sum of its tallies.
func compareCrowds(cfg config, crowds int, run func(crowd int, limit time.Duration) (tally, error)) (rates []float64, sums []tally, err error) {
	samples, sums := make([][]float64, crowds), make([]tally, crowds)
	for round := range 1 + min(crowdRounds, cfg.rounds) {
		for _, i := range rand.Perm(crowds) {
			t, err := run(i, map[bool]time.Duration{true: cfg.crowdTime / 4, false: cfg.crowdTime}[round == 0])
			if err != nil {
				return nil, nil, err
			}
			if round > 0 {
				samples[i], sums[i] = append(samples[i], t.rate()), sums[i].plus(t)
			}
		}
	}
	return each(samples, median), sums, nil
}

// getEach reads accounts one by one, in the order given.
func (r *repokitContender) getEach(ctx context.Context, ids ...string) (found []*Account, err error) {
	found = make([]*Account, len(ids))
	for i := 0; i < len(ids) && err == nil; i++ {
		found[i], err = r.accounts.Get(ctx, ids[i])
	}
	return found, err
}

// moveOne returns a transfer as a newcomer would write it: read both accounts, think, and update each.
func (r *repokitContender) moveOne(
	read func(context.Context, ...string) ([]*Account, error), from, to int, pause time.Duration,
) func(context.Context) error {
	return func(ctx context.Context) error {
		both, err := read(ctx, key(from), key(to))
		if err != nil {
			return err
		}
		time.Sleep(pause)
		both[0].Balance--
		both[1].Balance++
		if err := r.accounts.Update(ctx, both[0]); err != nil {
			return err
		}
		return r.accounts.Update(ctx, both[1])
	}
}

// checkTransfers runs transfers, and checks that they keep the total, and that the table has two writes for each that succeeded.
func (t *table) checkTransfers(ctx context.Context, run func() (tally, error)) (made tally, err error) {
	var before, after [2]int
	sum := func(into *[2]int) error {
		return t.admin.QueryRowContext(ctx, "SELECT sum(balance), sum(version) FROM accounts").Scan(&into[0], &into[1])
	}
	if err := errors.Join(t.tidy(ctx), sum(&before)); err != nil {
		return made, err
	}
	if made, err = run(); err != nil {
		return made, err
	}
	if err := sum(&after); err != nil {
		return made, err
	}
	if want := [2]int{before[0], before[1] + 2*made.Done}; after != want {
		return made, fmt.Errorf("the balances and versions add up to %v, want %v", after, want)
	}
	return made, nil
}

func perSecond(rate float64) string { return fmt.Sprintf("%.0f/s", rate) }
