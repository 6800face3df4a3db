package main

import (
	"context"
	"fmt"
	"time"
)

var sideBySideStudy = study{
	name:   "side-by-side",
	title:  fmt.Sprintf("Transactions that pause for %v between their reads and their writes", thinking),
	header: []string{"work", "one caller", fmt.Sprint(workers, " on the same"), fmt.Sprint(workers, " on their own"), "over one caller", "target", "failed"},
	run:    timeSideBySide,
	only:   servers,
}

const (
	// thinking is long enough for the pause, and not the processor, to set the rate.
	thinking = 10 * time.Millisecond
	// minSpeedUp is three quarters of what callers who never wait could reach.
	minSpeedUp = 0.75 * workers
)

func timeSideBySide(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	h, err := openHotel(ctx, b, r)
	if err != nil {
		return nil, err
	}
	// Callers are spread over so many places: rooms, or pairs of accounts.
	crowds := []struct{ callers, places int }{{1, 1}, {workers, 1}, {workers, workers}}
	for _, work := range []struct {
		name string
		run  func(callers, places int, limit time.Duration) (tally, error)
	}{
		{"book a room unless it is taken", func(callers, places int, limit time.Duration) (tally, error) {
			made, err := runCrowd(ctx, r, callers, limit, func(caller, n int) func(context.Context) error {
				return h.book(caller%places, n, thinking)
			})
			if err != nil {
				return made, err
			}
			return made, h.checkOut(ctx)
		}},
		{"transfer between two accounts", func(callers, places int, limit time.Duration) (tally, error) {
			return t.checkTransfers(ctx, func() (tally, error) {
				return runCrowd(ctx, r, callers, limit, func(caller, n int) func(context.Context) error {
					first := 2 * (caller % places)
					return r.moveOne(r.getEach, first+n%2, first+1-n%2, thinking)
				})
			})
		}},
	} {
		rates, sums, err := compareCrowds(cfg, len(crowds), func(i int, limit time.Duration) (tally, error) {
			return work.run(crowds[i].callers, crowds[i].places, limit)
		})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", work.name, err)
		}
		speedUp := rates[2] / rates[0]
		rows = append(rows, []string{
			work.name, perSecond(rates[0]), perSecond(rates[1]), perSecond(rates[2]),
			fmt.Sprintf("%.1f", speedUp), atLeast(speedUp, minSpeedUp), fmt.Sprint(sums[0].plus(sums[1]).plus(sums[2]).Failed),
		})
	}
	return rows, nil
}
