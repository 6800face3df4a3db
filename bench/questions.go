package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var (
	questionStudy = study{
		name:   "question",
		title:  "A transaction that updates one row, with a read that finds nothing",
		header: []string{"read", "without the read", "inside, over that", "with the read before it", "inside, over that"},
		run:    timeQuestions,
		only:   servers,
	}
	manyQuestionsStudy = study{
		name:   "many-questions",
		title:  "One transaction that asks many different questions",
		header: []string{"questions", "time of one", "advisory locks", "target", "live heap after a tenth", "after all", "target"},
		run:    askManyQuestions,
		only:   []string{postgres},
	}
)

// A question is a read that finds nothing, and differs for each n.
type question struct {
	name string
	ask  func(ctx context.Context, r *repokitContender, n int) error
}

var (
	missingGet = question{"Get", func(ctx context.Context, r *repokitContender, n int) error {
		_, err := r.accounts.Get(ctx, nobody(n))
		if errors.Is(err, contracts.ErrNotFound) {
			return nil
		}
		return wantNone(1, err)
	}}
	emptyFind = question{"Find", func(ctx context.Context, r *repokitContender, n int) error {
		found, err := r.accounts.Find(ctx, query.Query{Where: query.Eq("owner", nobody(n))})
		return wantNone(len(found), err)
	}}
	emptyCount = question{"Count", func(ctx context.Context, r *repokitContender, n int) error {
		return wantNone(r.accounts.Count(ctx, query.Eq("owner", nobody(n))))
	}}
)

func nobody(n int) string { return fmt.Sprint("nobody-", n) }

func wantNone(found int, err error) error {
	if err == nil && found > 0 {
		return fmt.Errorf("found %d accounts, want none", found)
	}
	return err
}

// A placing says where a transaction's read is made. Only inside does it lock its question.
type placing int

const (
	nowhere placing = iota
	before
	inside
)

func timeQuestions(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	for _, q := range []question{missingGet, emptyFind, emptyCount} {
		row := []string{q.name}
		for _, base := range []placing{nowhere, before} {
			seconds, ratio, err := timePair(min(cfg.rounds, 40), func(second bool) (cost, error) {
				return q.time(ctx, t, r, map[bool]placing{false: base, true: inside}[second])
			})
			if err != nil {
				return nil, err
			}
			row = append(row, micros(seconds), fmt.Sprintf("%.2f", ratio))
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// time returns the cost of the question together with a transaction that updates one row.
func (q question) time(ctx context.Context, t *table, r *repokitContender, where placing) (cost, error) {
	const calls = 10
	edited, want := t.edit(0, calls)
	askAt := func(ctx context.Context, place placing, n int) error {
		if place != where {
			return nil
		}
		return q.ask(ctx, r, n)
	}
	spent, err := measure(ctx, subject, calls, func() (err error) {
		for n := 0; n < calls && err == nil; n++ {
			err = errors.Join(askAt(ctx, before, n), r.Transact(ctx, func(ctx context.Context) error {
				return errors.Join(askAt(ctx, inside, n), r.update(ctx, edited[n]))
			}))
		}
		return err
	})
	return spent, errors.Join(err, t.verify(ctx, want, t.size))
}

const (
	// maxAdvisoryLocks leaves room for a few locks on the collection beside the 64 on questions.
	maxAdvisoryLocks = 70
	maxHeapGrowthKB  = 64
)

func askManyQuestions(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	_, r, err := openStudy(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	all := cfg.scales[1]
	for _, q := range []question{missingGet, emptyCount} {
		var earlyKB, lateKB float64
		var locks int
		start := time.Now()
		if err := r.Transact(ctx, func(ctx context.Context) error {
			for n := range all {
				if n == all/10 {
					earlyKB = liveHeapKB()
				}
				if err := q.ask(ctx, r, n); err != nil {
					return err
				}
			}
			lateKB = liveHeapKB()
			return r.SQL(ctx, func(db contracts.DBTX) error {
				return db.QueryRowContext(ctx, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()").Scan(&locks)
			})
		}); err != nil {
			return nil, err
		}
		rows = append(rows, []string{
			fmt.Sprintf("%d of %s", all, q.name), micros(time.Since(start).Seconds() / float64(all)),
			fmt.Sprint(locks), atMost(float64(locks), maxAdvisoryLocks),
			fmt.Sprintf("%.0f kB", earlyKB), fmt.Sprintf("%.0f kB", lateKB),
			verdict(fmt.Sprintf("≤ %d kB more", maxHeapGrowthKB), lateKB-earlyKB <= maxHeapGrowthKB),
		})
	}
	return rows, nil
}

func liveHeapKB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the first only moves pooled objects aside
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e3
}
