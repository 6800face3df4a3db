// Bank is a tour of repokit: capabilities, tokens, batches, strategies,
// idempotency keys, and 1,000 concurrent transfers. It runs unchanged on every
// adapter, and shows what an adapter refuses.
//
//	go run ./examples/bank [-store URL]
//
// It overwrites the collections demo_customer, demo_account and demo_entry, and
// adds its receipts to repokit_receipt.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
)

func main() {
	url := flag.String("store", "", "json://DIR, sqlite://FILE or postgres://… (default: a temporary SQLite file)")
	flag.Parse()
	log.SetFlags(0)
	if err := run(context.Background(), *url, log.New(os.Stdout, "", 0)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url string, out *log.Logger) (err error) {
	if url == "" {
		dir, mkdirErr := os.MkdirTemp("", "repokit-bank-")
		if mkdirErr != nil {
			return mkdirErr
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		url = "sqlite://" + filepath.Join(dir, "bank.db")
	}
	store, err := repokit.Open(ctx, url, repokit.WithReceipts(repokit.SchemaCreate))
	if errors.Is(err, contracts.ErrNotSupported) {
		store, err = repokit.Open(ctx, url) // JSON keeps no receipts, and will refuse the payments
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	b, err := openBank(ctx, store)
	if err != nil {
		return err
	}
	out.Printf("== What this store can do\n%v", store.Capabilities())
	for _, stop := range []struct {
		title string
		show  func(context.Context, *bank, *log.Logger) error
	}{
		{"A stale write is refused", showStaleWrite},
		{"One failing batch, saved both ways", showFailingBatch},
		{"The strategy follows from the work", showStrategies},
		{"A repeated payment is refused", showRepeatedPayment},
		{fmt.Sprint(transfers, " concurrent transfers"), showTransfers},
	} {
		out.Printf("\n== %s", stop.title)
		if err := stop.show(ctx, b, out); err != nil {
			return err
		}
	}
	return nil
}
