package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/repokit/repokit"
)

var lockWaitStudy = study{
	name:   "lock-wait",
	title:  "Ten callers transfer between hot rows",
	header: []string{"rows", "mean lock wait", "target", "longest", "transfers of a caller", "target"},
	share:  3,
	run: func(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
		for _, among := range []int{2, hotRows} {
			row, err := timeLockWait(ctx, cfg, b, among)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
		return rows, nil
	},
}

// timeLockWait lets callers draw from one queue, so one that starves makes few transfers.
func timeLockWait(ctx context.Context, cfg config, b *backend, among int) (_ []string, err error) {
	const callers = 10
	var mu sync.Mutex
	var longest time.Duration
	t, r, err := openStudy(ctx, b, cfg.rows, repokit.WithObserver(func(_ context.Context, event repokit.Event) {
		mu.Lock()
		defer mu.Unlock()
		longest = max(longest, event.LockWait)
	}))
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)

	// Connecting is no part of the wait.
	warmup, _ := drawTransfers(t, 3*callers, among)
	if _, err := runTransfers(ctx, r, warmup, callers); err != nil {
		return nil, err
	}
	before := r.Stats().LockWait
	longest = 0

	count := callers * cfg.calls
	queue, want := drawTransfers(t, count, among)
	var made []int
	_, err = measure(inCell(ctx, fmt.Sprintf("a transfer of %d callers on %d rows", callers, among)), subject, count, func() (err error) {
		made, err = runTransfers(ctx, r, queue, callers)
		return err
	})
	if err != nil {
		return nil, err
	}
	mean := (r.Stats().LockWait - before) / time.Duration(count)
	return []string{
		fmt.Sprint(among),
		micros(mean.Seconds()),
		verdict("< 50 ms", mean < 50*time.Millisecond),
		micros(longest.Seconds()),
		fmt.Sprintf("%d to %d", slices.Min(made), slices.Max(made)),
		verdict("half a fair share each", slices.Min(made) >= cfg.calls/2),
	}, t.verify(ctx, want, t.size)
}
