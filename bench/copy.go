//go:build !base

// The tag leaves this study out of the build that make bench-compare takes as its base, which may have no Copy.

package main

import (
	"context"
	"fmt"
	"runtime/metrics"

	"github.com/repokit/repokit"
)

func init() {
	studies = append(studies, study{
		name:   "copy",
		title:  "Copying a table to another store",
		header: []string{"rows", "time", "ratio", "target", "peak heap", "target"},
		run:    timeCopies,
	})
}

const maxCopyHeapMB = 100

// timeCopies copies a table of each size, and compares the time of a row with that in the smallest.
func timeCopies(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, 0)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	var baseline float64
	for i, size := range cfg.scales {
		if err := t.grow(ctx, size); err != nil {
			return nil, err
		}
		spent, peakMB, err := timeCopy(ctx, b, r, size)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			baseline = spent.seconds
		}
		growth := spent.seconds / baseline
		rows = append(rows, []string{
			fmt.Sprint(size), fmt.Sprintf("%.2f µs a row", spent.seconds*1e6), fmt.Sprintf("%.2f", growth), atMost(growth, maxGrowth),
			fmt.Sprintf("%.1f MB", peakMB), atMost(peakMB, maxCopyHeapMB),
		})
	}
	return rows, nil
}

// timeCopy returns the cost of a row, and the peak of the whole Go heap, garbage included, as it is after each batch.
func timeCopy(ctx context.Context, b *backend, from *repokitContender, size int) (spent cost, peakMB float64, err error) {
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	store, err := repokit.Open(ctx, b.url, repokit.WithObserver(func(context.Context, repokit.Event) {
		metrics.Read(heap)
		peakMB = max(peakMB, float64(heap[0].Value.Uint64())/1e6)
	}))
	if err != nil {
		return spent, 0, err
	}
	defer closeInto(&err, store)
	to, err := repokit.For[Account, string](ctx, store, repokit.WithCollection("copies"))
	if err != nil {
		return spent, 0, err
	}
	spent, err = measure(inCell(ctx, fmt.Sprintf("a row in a copy of %d", size)), subject, size, func() error {
		n, err := repokit.Copy(ctx, to, from.accounts)
		if err == nil && n != size {
			err = fmt.Errorf("%d rows were copied, want %d", n, size)
		}
		return err
	})
	if err != nil {
		return spent, 0, err
	}
	return spent, peakMB, b.exec(ctx, "DROP TABLE copies")
}
