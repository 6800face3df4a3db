package main

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"
)

// cost is what one call, or one operation, took.
type cost struct{ seconds, allocations, bytes float64 }

// measure times work of count calls, under a label for the CPU profile.
func measure(ctx context.Context, label string, count int, work func() error) (cost, error) {
	var before, after runtime.MemStats
	var elapsed time.Duration
	var err error
	runtime.GC() // so that nobody collects another's garbage
	pprof.Do(ctx, pprof.Labels("timed", label), func(context.Context) {
		runtime.ReadMemStats(&before)
		start := time.Now()
		err = work()
		elapsed = time.Since(start)
		runtime.ReadMemStats(&after)
	})
	n := float64(count)
	spent := cost{elapsed.Seconds() / n, float64(after.Mallocs-before.Mallocs) / n, float64(after.TotalAlloc-before.TotalAlloc) / n}
	if err == nil {
		err = handOver(ctx, spent)
	}
	return spent, err
}

func medianCost(costs []cost) cost {
	return cost{
		median(each(costs, func(c cost) float64 { return c.seconds })),
		median(each(costs, func(c cost) float64 { return c.allocations })),
		median(each(costs, func(c cost) float64 { return c.bytes })),
	}
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// interval returns the samples between which the true median lies with about
// 95% confidence, whatever their distribution. It takes six or more for that.
func interval(samples []float64) (low, high float64) {
	sorted, n := slices.Sorted(slices.Values(samples)), float64(len(samples))
	outside := max(0, int(math.Round(n/2-0.98*math.Sqrt(n)))-1)
	return sorted[outside], sorted[len(sorted)-1-outside]
}

// timePair times two things in shuffled rounds, and returns the medians of the
// first one's time and of the second one's over it.
func timePair(rounds int, timed func(second bool) (cost, error)) (seconds, ratio float64, err error) {
	var firsts, ratios []float64
	for range rounds {
		var costs [2]cost
		for _, i := range rand.Perm(2) {
			if costs[i], err = timed(i == 1); err != nil {
				return 0, 0, err
			}
		}
		firsts, ratios = append(firsts, costs[0].seconds), append(ratios, costs[1].seconds/costs[0].seconds)
	}
	return median(firsts), median(ratios), nil
}
