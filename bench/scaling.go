package main

import (
	"context"
	"fmt"
)

var scalingStudy = study{
	name:   "scaling",
	title:  "One atomic batch, for each of its operations",
	header: []string{"batch", "time", "allocated", "growth of time", "growth of memory", "target"},
	run:    timeScaling,
	share:  6,
}

// maxGrowth is the most that the cost of one row may grow from one size to the next.
const maxGrowth = 1.5

func timeScaling(ctx context.Context, cfg config, b *backend) ([][]string, error) {
	var adds, updates []cost
	for step, size := range cfg.scales {
		var addSamples, updateSamples []cost
		// A long batch evens out its own noise.
		for range min(cfg.rounds, 2*(len(cfg.scales)-step)+1) {
			add, update, err := timeOneScale(ctx, b, size)
			if err != nil {
				return nil, fmt.Errorf("%d operations: %w", size, err)
			}
			addSamples, updateSamples = append(addSamples, add), append(updateSamples, update)
		}
		adds, updates = append(adds, medianCost(addSamples)), append(updates, medianCost(updateSamples))
	}
	return append(scalingRows("adds", cfg.scales, adds), scalingRows("updates", cfg.scales, updates)...), nil
}

// timeOneScale fills an empty table with one batch, and updates all of it with another.
func timeOneScale(ctx context.Context, b *backend, size int) (add, update cost, err error) {
	t, r, err := openStudy(ctx, b, 0)
	if err != nil {
		return add, update, err
	}
	defer closeInto(&err, r)
	accounts := newAccounts(0, size)
	if add, err = measure(inCell(ctx, fmt.Sprintf("one of %d adds", size)), subject, size, func() error { return r.insert(ctx, accounts) }); err != nil {
		return add, update, err
	}
	if err := t.exec(ctx, t.analyzeSQL); err != nil {
		return add, update, err
	}
	for _, a := range accounts {
		a.Balance++
	}
	if update, err = measure(inCell(ctx, fmt.Sprintf("one of %d updates", size)), subject, size, func() error { return r.updateAll(ctx, accounts) }); err != nil {
		return add, update, err
	}
	for n := range accounts {
		accounts[n] = newAccount(n)
		accounts[n].Balance++
		accounts[n].Version++
	}
	return add, update, t.verify(ctx, accounts, size)
}

func scalingRows(what string, sizes []int, costs []cost) (rows [][]string) {
	for i, c := range costs {
		growth := []string{"", "", ""}
		if i > 0 {
			inTime, inMemory := c.seconds/costs[i-1].seconds, c.bytes/costs[i-1].bytes
			growth = []string{fmt.Sprintf("%.2f", inTime), fmt.Sprintf("%.2f", inMemory), atMost(max(inTime, inMemory), maxGrowth)}
		}
		rows = append(rows, append([]string{fmt.Sprint(sizes[i], " ", what), micros(c.seconds), fmt.Sprintf("%.0f B", c.bytes)}, growth...))
	}
	return rows
}
