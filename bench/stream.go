package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/metrics"
	"slices"
	"time"

	"github.com/repokit/repokit/query"
)

var streamStudy = study{
	name:   "stream",
	title:  "Streaming and paging a large table",
	header: []string{"read", "order", "time", "ratio", "target", "peak heap", "target"},
	run:    timeLargeReads,
	share:  6,
}

const (
	// streamLimit ends a stream that is far from linear, which could take hours.
	streamLimit = 40 * time.Second
	maxHeapMB   = 50
	pageSize    = 100
)

type ordering struct {
	name, column string
	compare      func(a, b *Account) int
	// late, if the column has an index, selects rows near the end of the ordering.
	late func(size int) query.Filter
}

var orderings = []ordering{
	{
		"key", "id", func(a, b *Account) int { return cmp.Compare(a.ID, b.ID) },
		func(size int) query.Filter { return query.Ge("id", key(size-2*pageSize)) },
	},
	{
		"indexed column", "owner", func(a, b *Account) int { return cmp.Compare(a.Owner, b.Owner) },
		func(int) query.Filter { return query.Ge("owner", newAccount(940).Owner) },
	},
	{"column without index", "balance", func(a, b *Account) int { return cmp.Compare(a.Balance, b.Balance) }, nil},
}

func (o ordering) query() query.Query {
	return query.Query{OrderBy: []query.Order{query.Asc(o.column)}}
}

// inOrder is strict, so rows that pass it and are as many as the table's are each there once.
func (o ordering) inOrder(a, b *Account) bool {
	return cmp.Or(o.compare(a, b), cmp.Compare(a.ID, b.ID)) < 0
}

func timeLargeReads(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	small, large := cfg.scales[len(cfg.scales)-2], cfg.scales[len(cfg.scales)-1]
	t, r, err := openStudy(ctx, b, small)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	baselines := make([]cost, len(orderings))
	for i, o := range orderings {
		if baselines[i], _, err = timeStream(ctx, r, o, small); err != nil {
			return nil, err
		}
	}
	if err := t.grow(ctx, large); err != nil {
		return nil, err
	}
	var pages [][]string
	for i, o := range orderings {
		limited, cancel := context.WithTimeout(ctx, streamLimit)
		spent, peakMB, err := timeStream(limited, r, o, large)
		cancel()
		growth := spent.seconds / baselines[i].seconds
		timing := []string{fmt.Sprintf("%.2f µs a row", spent.seconds*1e6), fmt.Sprintf("%.2f", growth), atMost(growth, maxGrowth)}
		if errors.Is(err, context.DeadlineExceeded) {
			timing = []string{"stopped after " + streamLimit.String(), "", verdict("linear", false)}
		} else if err != nil {
			return nil, err
		}
		rows = append(rows, slices.Concat([]string{fmt.Sprintf("stream of %d, against %d", large, small), o.name},
			timing, []string{fmt.Sprintf("%.1f MB", peakMB), atMost(peakMB, maxHeapMB)}))

		if o.late != nil {
			first, ratio, err := timePages(ctx, r, o, large, cfg.rounds)
			if err != nil {
				return nil, err
			}
			pages = append(pages, []string{
				"late page, against the first", o.name, micros(first * ratio), fmt.Sprintf("%.2f", ratio), atMost(ratio, maxGrowth), "", "",
			})
		}
	}
	return append(rows, pages...), nil
}

// timeStream returns the cost of a row, and the peak of the whole Go heap, garbage included.
func timeStream(ctx context.Context, r *repokitContender, o ordering, size int) (spent cost, peakMB float64, err error) {
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	spent, err = measure(inCell(ctx, fmt.Sprintf("a row in a stream of %d, by %s", size, o.name)), subject, size, func() error {
		var last *Account
		count := 0
		for a, err := range r.accounts.Stream(ctx, o.query()) {
			if err != nil {
				return err
			}
			if last != nil && !o.inOrder(last, a) {
				return fmt.Errorf("by %s, %s came after %s", o.column, a.ID, last.ID)
			}
			if count%500 == 0 {
				metrics.Read(heap)
				peakMB = max(peakMB, float64(heap[0].Value.Uint64())/1e6)
			}
			last, count = a, count+1
		}
		if count != size {
			return fmt.Errorf("by %s, %d rows were streamed, want %d", o.column, count, size)
		}
		return nil
	})
	return spent, peakMB, err
}

func timePages(ctx context.Context, r *repokitContender, o ordering, size, rounds int) (first, ratio float64, err error) {
	// A cursor marks a place in the ordering, so a filter finds a late one without paging there.
	q := o.query()
	q.Where, q.Limit = o.late(size), 1
	mark, err := r.accounts.Page(ctx, q)
	if err != nil {
		return 0, 0, err
	}
	const calls = 10
	return timePair(rounds, func(late bool) (cost, error) {
		q, after := o.query(), &Account{}
		if q.Limit = pageSize; late {
			q.After, after = mark.Next, mark.Items[0]
		}
		return measure(inCell(ctx, map[bool]string{false: "first", true: "late"}[late]+" page, by "+o.name), subject, calls, func() error {
			for range calls {
				page, err := r.accounts.Page(ctx, q)
				if err != nil {
					return err
				}
				if len(page.Items) != pageSize || !o.inOrder(after, page.Items[0]) {
					return fmt.Errorf("by %s, the page after %q is short or misplaced", o.column, after.ID)
				}
			}
			return nil
		})
	})
}
