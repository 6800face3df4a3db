package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

var lockOrderStudy = study{
	name:  "lock-order",
	title: "Transfers that Get one account and then the other, against GetMany",
	header: []string{
		"accounts", "callers", "processes", "GetMany", "Get, Get", "ratio", "target", "runs of the function", "slowest", "failed", "target",
	},
	run:  timeLockOrder,
	only: servers,
}

const (
	minShareOfGetMany = 0.25
	// maxCall is half of the server's deadlock timeout.
	maxCall = 500 * time.Millisecond
)

// A route says which accounts the callers use.
type route string

const (
	opposite route = "2, in opposite orders"
	atRandom route = "10, at random"
	// ownThenHot waits out of order, but cannot deadlock.
	ownThenHot route = "its own, then a hot one that sorts first"
)

// contest is one process's part in a sample of transfers.
type contest struct {
	Route route
	// Its callers are those from First on, Callers of them, out of All.
	First, Callers, All int
	GetMany             bool
	Limit               time.Duration
}

func (c contest) run(ctx context.Context, r *repokitContender) (tally, error) {
	read := r.getEach
	if c.GetMany {
		read = r.accounts.GetMany
	}
	return runCrowd(ctx, r, c.Callers, c.Limit, func(caller, _ int) func(context.Context) error {
		from, to := c.accounts(c.First + caller)
		return r.moveOne(read, from, to, 0)
	})
}

func (c contest) accounts(caller int) (from, to int) {
	switch c.Route {
	case opposite: // of two processes, each has one direction
		half := 2 * caller / c.All
		return half, 1 - half
	case atRandom:
		pick := rand.Perm(hotRows)
		return pick[0], pick[1]
	default:
		return 1 + caller, 0
	}
}

func timeLockOrder(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	other, err := startPartner(ctx, b)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, other)

	for _, line := range []struct {
		route              route
		callers, processes int
	}{
		{opposite, 8, 1}, {opposite, 32, 1}, {opposite, 8, 2}, {opposite, 32, 2},
		{atRandom, 8, 1}, {atRandom, 32, 1}, {atRandom, 32, 2},
		{ownThenHot, 8, 1}, {ownThenHot, 32, 1},
	} {
		rates, sums, err := compareCrowds(cfg, 2, func(i int, limit time.Duration) (tally, error) {
			c := contest{Route: line.route, Callers: line.callers / line.processes, All: line.callers, GetMany: i == 0, Limit: limit}
			return t.checkTransfers(ctx, func() (tally, error) {
				if line.processes == 1 {
					return c.run(ctx, r)
				}
				return other.runBeside(ctx, r, c)
			})
		})
		if err != nil {
			return nil, err
		}
		ratio, gets := rates[1]/rates[0], sums[1]
		rows = append(rows, []string{
			string(line.route), fmt.Sprint(line.callers), fmt.Sprint(line.processes), perSecond(rates[0]), perSecond(rates[1]),
			fmt.Sprintf("%.2f", ratio), atLeast(ratio, minShareOfGetMany), fmt.Sprintf("%.2f", float64(gets.Runs)/float64(gets.Done+gets.Failed)),
			gets.Slowest.Round(time.Millisecond).String(), fmt.Sprint(gets.Failed),
			verdict(fmt.Sprintf("< %v, none fails", maxCall), gets.Slowest < maxCall && gets.Failed == 0),
		})
	}
	return rows, nil
}
