package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/repokit/repokit/contracts"
)

var bestEffortStudy = study{
	name:   "best-effort",
	title:  "A best-effort batch with ten bad items",
	header: []string{"bad items", "clean batch", "time over the clean one's", "target"},
	run:    timeBestEffort,
	share:  3,
}

const badItems = 10

// flawed is a batch, how its bad items must fail, and what the table must then hold.
type flawed struct {
	batch   batchSet
	failure error
	want    []*Account
	total   int
}

type flaw func(t *table, batch batchSet, size, bad int) flawed

func staleUpdates(t *table, batch batchSet, size, bad int) flawed {
	first := rand.IntN(t.size - size)
	before := t.accounts(first, size)
	edited, want := t.edit(first, size)
	for _, i := range rand.Perm(size)[:bad] {
		edited[i].Version += 5
		*want[i] = *before[i]
	}
	return flawed{batch.Update(edited...), contracts.ErrConflict, want, t.size}
}

func duplicateAdds(t *table, batch batchSet, size, bad int) flawed {
	accounts := newAccounts(t.size, size)
	for n, i := range rand.Perm(size)[:bad] {
		accounts[i] = newAccount(n)
	}
	var want []*Account
	for _, a := range accounts {
		if a.ID >= key(t.size) {
			want = append(want, clone(a))
		}
	}
	return flawed{batch.Add(accounts...), contracts.ErrDuplicate, want, t.size + len(want)}
}

func timeBestEffort(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, r, err := openStudy(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, r)
	for _, kind := range []struct {
		name string
		flaw flaw
	}{{"stale updates", staleUpdates}, {"duplicate adds", duplicateAdds}} {
		clean, ratio, err := timePair((cfg.rounds+1)/2, func(second bool) (cost, error) {
			bad := 0
			if second {
				bad = badItems
			}
			return saveFlawed(inCell(ctx, fmt.Sprintf("best effort, %d %s", bad, kind.name)), t, kind.flaw(t, r.accounts.Batch(), cfg.batch, bad), bad)
		})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", kind.name, err)
		}
		rows = append(rows, []string{kind.name, micros(clean), fmt.Sprintf("%.2f", ratio), atMost(ratio, 2)})
	}
	return rows, nil
}

func saveFlawed(ctx context.Context, t *table, f flawed, bad int) (cost, error) {
	var result contracts.BatchResult
	spent, err := measure(ctx, subject, 1, func() (err error) {
		result, err = f.batch.Save(ctx, contracts.BatchOptions{})
		if result.Failed == bad && errors.Is(err, f.failure) {
			return nil
		}
		return err
	})
	if result.Failed != bad || err != nil {
		return spent, errors.Join(fmt.Errorf("%d items failed, want %d with %q", result.Failed, bad, f.failure.Error()), err)
	}
	return spent, errors.Join(t.verify(ctx, f.want, f.total), t.tidy(ctx))
}
