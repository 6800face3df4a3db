package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"golang.org/x/sync/errgroup"
)

// A workload is a column of the comparison.
type workload struct {
	name, title string
	// targets is the most that repokit's time may be over the floor's, with a background context.
	targets map[string]float64
	// plan draws the inputs for one sample of so many calls.
	plan func(t *table, calls, batch int) trial
	// batches is the number of calls in a sample, if each handles many rows.
	batches int
	writes  bool
}

// A trial is one sample's work. Only run is timed.
type trial struct {
	run    func(context.Context, contender) error
	verify func(context.Context) error
}

func targets(onPostgres, onSQLite, onMySQL float64) map[string]float64 {
	return map[string]float64{postgres: onPostgres, sqlite: onSQLite, mysql: onMySQL}
}

var workloads = []workload{
	{name: "get", title: "get", targets: targets(1.1, 1.15, 1.15), plan: planGets},
	{name: "update", title: "checked update", targets: targets(1.1, 1.1, 1.15), plan: planUpdates, writes: true},
	{name: "insert", title: "insert batch", targets: targets(1.3, 1.1, 1.3), plan: planInserts, batches: 2, writes: true},
	{name: "update-batch", title: "checked update batch", targets: targets(1.45, 1.15, 1.3), plan: planBatchUpdates, batches: 2, writes: true},
	{name: "read", title: "read batch", targets: targets(1.2, 1.1, 1.3), plan: planReads, batches: 5},
	{name: "transfer", title: "transfers", targets: targets(1.15, 1.2, 1.15), plan: planTransfers, writes: true},
}

// hotRows is the number of accounts that transfers contend for.
const hotRows = 10

func planGets(t *table, calls, _ int) trial {
	got, want := make([]*Account, calls), make([]*Account, calls)
	for i := range want {
		want[i] = t.accounts(rand.IntN(t.size), 1)[0]
	}
	return trial{
		run: func(ctx context.Context, c contender) (err error) {
			for i := 0; i < calls && err == nil; i++ {
				got[i], err = c.get(ctx, want[i].ID)
			}
			return err
		},
		verify: func(context.Context) error { return same(got, want) },
	}
}

func planReads(t *table, calls, batch int) trial {
	got, want := make([][]*Account, calls), make([][]*Account, calls)
	for i := range want {
		want[i] = t.accounts(rand.IntN(t.size-batch), batch)
	}
	return trial{
		run: func(ctx context.Context, c contender) (err error) {
			for i := 0; i < calls && err == nil; i++ {
				got[i], err = c.read(ctx, want[i][0].ID, batch)
			}
			return err
		},
		verify: func(context.Context) error { return same(slices.Concat(got...), slices.Concat(want...)) },
	}
}

func planInserts(t *table, calls, batch int) trial {
	accounts := newAccounts(t.size, calls*batch)
	return trial{
		run: inChunks(accounts, batch, contender.insert),
		verify: func(ctx context.Context) error {
			return t.verify(ctx, newAccounts(t.size, len(accounts)), t.size+len(accounts))
		},
	}
}

func planUpdates(t *table, calls, _ int) trial {
	return planEdits(t, calls, 1, func(c contender, ctx context.Context, one []*Account) error {
		return c.update(ctx, one[0])
	})
}

func planBatchUpdates(t *table, calls, batch int) trial {
	return planEdits(t, calls, batch, contender.updateAll)
}

type saveFunc func(contender, context.Context, []*Account) error

func planEdits(t *table, calls, batch int, save saveFunc) trial {
	edited, want := t.edit(rand.IntN(t.size-calls*batch), calls*batch)
	return trial{
		run:    inChunks(edited, batch, save),
		verify: func(ctx context.Context) error { return errors.Join(same(edited, want), t.verify(ctx, want, t.size)) },
	}
}

func inChunks(accounts []*Account, size int, save saveFunc) func(context.Context, contender) error {
	return func(ctx context.Context, c contender) error {
		for chunk := range slices.Chunk(accounts, size) {
			if err := save(c, ctx, chunk); err != nil {
				return err
			}
		}
		return nil
	}
}

func planTransfers(t *table, calls, _ int) trial {
	queue, want := drawTransfers(t, calls, hotRows)
	return trial{
		run: func(ctx context.Context, c contender) error {
			_, err := runTransfers(ctx, c, queue, workers)
			return err
		},
		verify: func(ctx context.Context) error { return t.verify(ctx, want, t.size) },
	}
}

type transfer struct{ from, to string }

// drawTransfers queues transfers among the first accounts, and returns those as they should end up.
func drawTransfers(t *table, count, among int) (<-chan transfer, []*Account) {
	queue, want := make(chan transfer, count), t.accounts(0, among)
	for range count {
		pick := rand.Perm(among)
		from, to := want[pick[0]], want[pick[1]]
		from.Balance, from.Version = from.Balance-1, from.Version+1
		to.Balance, to.Version = to.Balance+1, to.Version+1
		queue <- transfer{from.ID, to.ID}
	}
	close(queue)
	t.expect(want)
	return queue, want
}

// runTransfers empties the queue, and returns how many transfers each caller made.
func runTransfers(ctx context.Context, c contender, queue <-chan transfer, callers int) ([]int, error) {
	made := make([]int, callers)
	var group errgroup.Group
	for i := range made {
		group.Go(func() error {
			for next := range queue {
				if err := c.transfer(ctx, next.from, next.to); err != nil {
					return err
				}
				made[i]++
			}
			return nil
		})
	}
	return made, group.Wait()
}
