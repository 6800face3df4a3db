package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"sync"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

const transfers = 1000

func showStaleWrite(ctx context.Context, b *bank, out *log.Logger) error {
	fresh, err := b.customers.Get(ctx, "ann")
	if err != nil {
		return err
	}
	stale := *fresh

	fresh.City = "York"
	if err := b.customers.Update(ctx, fresh); err != nil {
		return err
	}
	out.Printf("first writer:  stored, token %d -> %d", stale.Version, fresh.Version)

	stale.City = "Bath"
	err = b.customers.Update(ctx, &stale)
	out.Printf("second writer: %v", err)
	if !errors.Is(err, contracts.ErrConflict) {
		return errors.New("the stale write did not end in a conflict")
	}
	return nil
}

func showFailingBatch(ctx context.Context, b *bank, out *log.Logger) error {
	move := func(c *Customer) error { c.City = "Hull"; return nil }
	batch := b.customers.Batch().Mutate("bob", move).Mutate("nobody", move).Mutate("cat", move)

	// The atomic save stores nothing, so the same batch can be saved again.
	for _, opts := range []contracts.BatchOptions{{RequireAtomic: true}, {RequireAtomic: false}} {
		result, err := batch.Save(ctx, opts)
		switch {
		case errors.Is(err, contracts.ErrNotSupported):
			out.Printf("RequireAtomic %t: refused: %v", opts.RequireAtomic, err)
		case errors.Is(err, contracts.ErrNotFound):
			out.Printf("RequireAtomic %t: %d updated, %d failed, %d skipped\n  %v",
				opts.RequireAtomic, result.Updated, result.Failed, result.Skipped, result.Failures[0])
		default:
			return errors.Join(errors.New("the batch did not fail on its missing customer"), err)
		}
	}
	return nil
}

// showStrategies asks each batch for its Plan, which is what Save would decide, without any I/O.
func showStrategies(_ context.Context, b *bank, out *log.Logger) error {
	type planner interface {
		Plan(opts contracts.BatchOptions) (strategy.Decision, error)
	}
	customers := func(n int) planner {
		batch := b.customers.Batch()
		for i := range n {
			batch.Add(&Customer{ID: fmt.Sprint("customer-", i)})
		}
		return batch
	}
	keep := func(*Entry) error { return nil }

	out.Printf("%-26s %v", "a report", strategy.Select(strategy.Flow{strategy.Read("demo_account")}))
	for _, work := range []struct {
		name  string
		batch planner
		opts  contracts.BatchOptions
	}{
		{name: "one customer", batch: customers(1)},
		{name: "two customers", batch: customers(2)},
		{name: "101 customers", batch: customers(101)},
		{name: "a change with no token", batch: b.ledger.Batch().Mutate("entry", keep)},
		{name: "a transfer", batch: b.accounts.Batch().Mutate("ann", credit(-1)).Mutate("bob", credit(1))},
		{"a workflow step", customers(1), contracts.BatchOptions{Transition: true}},
		{"two customers, overridden", customers(2), contracts.BatchOptions{Strategy: strategy.Optimistic}},
	} {
		decision, err := work.batch.Plan(work.opts)
		switch {
		case err == nil:
			out.Printf("%-26s %v", work.name, decision)
		case errors.Is(err, contracts.ErrNotSupported):
			out.Printf("%-26s refused: %v", work.name, err)
		default:
			return err
		}
	}
	return nil
}

// showRepeatedPayment sends one payment twice, as a client does that got no answer.
func showRepeatedPayment(ctx context.Context, b *bank, out *log.Logger) error {
	key := newKey()
	for _, call := range []string{"first call: ", "second call:"} {
		switch err := b.transfer(ctx, key, "ann", "bob", 50); {
		case err == nil:
			out.Println(call, "ann paid bob 50")
		case errors.Is(err, contracts.ErrRepeated), errors.Is(err, contracts.ErrNotSupported):
			out.Println(call, err)
		default:
			return err
		}
	}
	ann, err := b.accounts.Get(ctx, "ann")
	if err != nil {
		return err
	}
	out.Printf("ann had %d, and has %d", openingBalance, ann.Balance)
	return b.reset(ctx)
}

// newKey stands for the id that a client gives its request, and sends again with each repeat.
func newKey() string { return fmt.Sprintf("demo-%016x", rand.Uint64()) }

func showTransfers(ctx context.Context, b *bank, out *log.Logger) error {
	results := make([]error, transfers)
	var wg sync.WaitGroup
	for i := range results {
		pick := rand.Perm(len(owners))
		wg.Go(func() { results[i] = b.transfer(ctx, newKey(), owners[pick[0]], owners[pick[1]], 1+rand.Int64N(200)) })
	}
	wg.Wait()

	var stored, declined, refused int
	for _, err := range results {
		switch {
		case err == nil:
			stored++
		case errors.Is(err, errInsufficientFunds):
			declined++
		case errors.Is(err, contracts.ErrNotSupported):
			refused++
		default:
			return err
		}
	}
	if refused > 0 {
		out.Printf("%d refused: %v", refused, results[0])
	}
	out.Printf("%d stored, %d declined for insufficient funds", stored, declined)

	total, entries, err := b.audit(ctx)
	if err != nil {
		return err
	}
	if want := int64(len(owners)) * openingBalance; total != want || entries != 2*stored {
		return fmt.Errorf("the total is %d with %d entries, not %d with %d", total, entries, want, 2*stored)
	}
	out.Printf("the stored total is still %d, and every balance agrees with the %d ledger entries", total, entries)
	return nil
}
