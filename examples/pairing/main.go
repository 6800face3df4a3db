// Pairing lets ten callers try at once to pair the same two spare items, half
// of them naming the items in the opposite order. One wins. The other nine get
// the application's own error, never a conflict or a deadlock.
//
//	go run ./examples/pairing [-store URL]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"sync"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// Item is spare until it has a partner.
type Item struct {
	ID      string
	Partner string
	Version int64 `concurrency:"token"`
}

var errAlreadyPaired = errors.New("already paired")

func (item *Item) pairWith(partner string) error {
	if item.Partner != "" {
		return errAlreadyPaired
	}
	item.Partner = partner
	return nil
}

type inventory struct {
	store *repokit.Store
	items contracts.Repository[Item, string]
}

// pairInBatch writes two entities, so the batch locks both, in key order,
// before it calls either change.
func (inv inventory) pairInBatch(ctx context.Context, a, b string) error {
	_, err := inv.items.Batch().
		Mutate(a, func(item *Item) error { return item.pairWith(b) }).
		Mutate(b, func(item *Item) error { return item.pairWith(a) }).
		Save(ctx, contracts.BatchOptions{RequireAtomic: true})
	return err
}

// pairInTransaction does the same in plain code. In a transaction, GetMany
// locks what it returns, also in key order.
func (inv inventory) pairInTransaction(ctx context.Context, a, b string) error {
	return inv.store.Transact(ctx, func(ctx context.Context) error {
		pair, err := inv.items.GetMany(ctx, a, b)
		if err != nil {
			return err
		}
		if err := errors.Join(pair[0].pairWith(b), pair[1].pairWith(a)); err != nil {
			return err
		}
		_, err = inv.items.Batch().Update(pair...).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
		return err
	})
}

// race adds two spare items, and counts how ten concurrent calls of pair end.
func (inv inventory) race(ctx context.Context, pair func(ctx context.Context, a, b string) error) (won, lost int, err error) {
	var spare [2]Item
	if _, err := inv.items.Batch().Add(&spare[0], &spare[1]).Save(ctx, contracts.BatchOptions{}); err != nil {
		return 0, 0, err
	}
	results := make([]error, 10)
	var wg sync.WaitGroup
	for i := range results {
		wg.Go(func() { results[i] = pair(ctx, spare[i%2].ID, spare[1-i%2].ID) })
	}
	wg.Wait()
	for _, err := range results {
		switch {
		case err == nil:
			won++
		case errors.Is(err, errAlreadyPaired):
			lost++
		default:
			return won, lost, err
		}
	}
	return won, lost, nil
}

func run(ctx context.Context, url string) (report string, err error) {
	store, err := repokit.Open(ctx, url, repokit.Require(capabilities.AtomicBatch, capabilities.Locks))
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	items, err := repokit.For[Item, string](ctx, store, repokit.WithCollection("demo_item"))
	if err != nil {
		return "", err
	}
	inv := inventory{store, items}

	won, lost, err := inv.race(ctx, inv.pairInBatch)
	if err != nil {
		return "", err
	}
	report = fmt.Sprintf("as a batch:       %d won, %d were told %q\n", won, lost, errAlreadyPaired)
	won, lost, err = inv.race(ctx, inv.pairInTransaction)
	return report + fmt.Sprintf("as a transaction: %d won, %d were told %q\n", won, lost, errAlreadyPaired), err
}

func main() {
	url := flag.String("store", "sqlite://:memory:", "the URL of a store that has locks")
	flag.Parse()
	report, err := run(context.Background(), *url)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(report)
}
