//go:build !base

// The tag leaves this study out of the build that make bench-compare takes as its base, which may have no receipts.

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

func init() {
	studies = append(studies, study{
		name:   "keyed",
		title:  "A transfer with an idempotency key, against a plain one",
		header: []string{"transfer", "plain", "keyed", "ratio", "round trips", "target"},
		run:    timeKeyedTransfers,
	})
}

// A payment moves 1 from the first account to the second. An empty key makes it a plain one.
type payment struct {
	name string
	pay  func(ctx context.Context, r *repokitContender, idempotencyKey string) error
}

var payments = []payment{
	{"a batch of two Mutates", func(ctx context.Context, r *repokitContender, idempotencyKey string) error {
		opts := contracts.BatchOptions{Payment: true, IdempotencyKey: idempotencyKey}
		_, err := r.accounts.Batch().Mutate(key(0), withdraw).Mutate(key(1), deposit).Save(ctx, opts)
		return err
	}},
	{"GetMany and two Updates", func(ctx context.Context, r *repokitContender, idempotencyKey string) error {
		return r.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: idempotencyKey}, r.moveOne(r.accounts.GetMany, 0, 1, 0))
	}},
}

func (p payment) run(ctx context.Context, r *repokitContender, keyed bool) error {
	if keyed {
		return p.pay(ctx, r, rand.Text())
	}
	return p.pay(ctx, r, "")
}

func timeKeyedTransfers(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, cfg.rows, repokit.WithReceipts(repokit.SchemaCreate))
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	const calls = 10
	for _, p := range payments {
		var plain, ratio float64
		if _, err := t.checkTransfers(ctx, func() (made tally, err error) {
			plain, ratio, err = timePair(min(cfg.rounds, 40), func(keyed bool) (cost, error) {
				made.Done += calls
				return measure(ctx, subject, calls, func() (err error) {
					for n := 0; n < calls && err == nil; n++ {
						err = p.run(ctx, r, keyed)
					}
					return err
				})
			})
			return made, err
		}); err != nil {
			return nil, err
		}
		trips := []string{"", ""}
		if b.name == postgres {
			if trips, err = p.countTrips(ctx, b); err != nil {
				return nil, err
			}
		}
		rows = append(rows, append([]string{p.name, micros(plain), micros(plain * ratio), fmt.Sprintf("%.2f", ratio)}, trips...))
	}
	return rows, nil
}

// countTrips returns the cells for the round trips on a warm connection.
func (p payment) countTrips(ctx context.Context, b *backend) (cells []string, err error) {
	relay, r, err := openProxied(ctx, b, repokit.WithReceipts(repokit.SchemaVerify))
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, relay)
	defer closeInto(&err, r)
	trips := map[bool]int64{}
	for _, keyed := range []bool{false, true, false, true} { // the first two warm the connection
		relay.trips.Store(0)
		err = errors.Join(err, p.run(ctx, r, keyed))
		trips[keyed] = relay.trips.Load()
	}
	return []string{fmt.Sprintf("%d and %d", trips[false], trips[true]), verdict("at most one more", trips[true] <= trips[false]+1)}, err
}
