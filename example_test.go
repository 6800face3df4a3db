package repokit_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

type Account struct {
	ID      string
	Owner   string `repo:"index"`
	Balance int64  `concurrency:"payment"`
	Version int64  `concurrency:"token"`
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// openBank returns a store with the accounts "ann" and "bob", which hold 100 each.
func openBank(ctx context.Context) (*repokit.Store, *repokit.Repository[Account, string]) {
	store, err := repokit.Open(ctx, "sqlite://:memory:")
	check(err)
	accounts, err := repokit.For[Account, string](ctx, store)
	check(err)
	check(accounts.Add(ctx, &Account{ID: "ann", Owner: "Ann", Balance: 100}))
	check(accounts.Add(ctx, &Account{ID: "bob", Owner: "Bob", Balance: 100}))
	return store, accounts
}

func credit(amount int64) func(*Account) error {
	return func(a *Account) error {
		if a.Balance += amount; a.Balance < 0 {
			return errors.New("insufficient funds")
		}
		return nil
	}
}

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "bank")
	check(err)
	defer os.RemoveAll(dir)

	// An application that needs atomic batches finds out at start-up.
	_, err = repokit.Open(context.Background(), "json://"+dir, repokit.Require(capabilities.AtomicBatch))
	fmt.Println(err)
	// Output: repokit: open: not supported: the json adapter lacks AtomicBatch
}

func ExampleFor() {
	type Note struct {
		ID      int64 // generated when it is zero
		Text    string
		Version int64 `concurrency:"token"`
	}
	ctx := context.Background()
	store, err := repokit.Open(ctx, "sqlite://:memory:")
	check(err)
	defer store.Close()

	notes, err := repokit.For[Note, int64](ctx, store, repokit.WithCollection("notes"))
	check(err)
	note := &Note{Text: "hello"}
	check(notes.Add(ctx, note))
	fmt.Printf("%+v\n", *note)
	// Output: {ID:1 Text:hello Version:1}
}

func ExampleRepository_Update() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	mine, err := accounts.Get(ctx, "ann")
	check(err)
	stale := *mine
	check(accounts.Update(ctx, mine))

	err = accounts.Update(ctx, &stale)
	fmt.Println(errors.Is(err, contracts.ErrConflict))
	fmt.Println(err)
	// Output:
	// true
	// repokit: update account "ann": conflict: token is 2, expected 1; reload and try again
}

func ExampleRepository_Mutate() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	ann, err := accounts.Mutate(ctx, "ann", func(a *Account) error {
		a.Balance += 5
		return nil
	})
	check(err)
	fmt.Println(ann.Balance, ann.Version)
	// Output: 105 2
}

func ExampleRepository_Batch() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	result, err := accounts.Batch().
		Mutate("ann", credit(-50)).
		Mutate("bob", credit(50)).
		Save(ctx, contracts.BatchOptions{RequireAtomic: true})
	check(err)
	fmt.Println(result.Updated, result.Decision)
	// Output: 2 pessimistic (payment)
}

func ExampleRepository_Find() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	found, err := accounts.Find(ctx, query.Query{
		Where:   query.And(query.Ge("balance", 100), query.Not(query.HasPrefix("owner", "C"))),
		OrderBy: []query.Order{query.Desc("owner")},
	})
	check(err)
	fmt.Println(found[0].Owner, found[1].Owner)
	// Output: Bob Ann
}

func ExampleRepository_Page() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	q := query.Query{Limit: 1}
	for more := true; more; more = q.After != "" {
		page, err := accounts.Page(ctx, q)
		check(err)
		fmt.Println(page.Items[0].ID)
		q.After = page.Next
	}
	// Output:
	// ann
	// bob
}

func ExampleRepository_Stream() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	var total int64
	for account, err := range accounts.Stream(ctx, query.Query{}) {
		check(err)
		total += account.Balance
	}
	fmt.Println(total)
	// Output: 200
}

func ExampleRepository_MutateWhere() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	result, err := accounts.MutateWhere(ctx, query.Gt("balance", 0), contracts.BatchOptions{}, credit(1))
	check(err)
	fmt.Println(result.Updated)
	// Output: 2
}

func ExampleStore_Save() {
	type Entry struct {
		ID   int64
		Text string
	}
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()
	ledger, err := repokit.For[Entry, int64](ctx, store)
	check(err)

	result, err := store.Save(ctx, contracts.BatchOptions{RequireAtomic: true},
		ledger.Batch().Add(&Entry{Text: "Ann pays Bob 500"}),
		accounts.Batch().Mutate("ann", credit(-500)).Mutate("bob", credit(500)))
	fmt.Println(result.Added, result.Failed, result.Skipped)
	fmt.Println(err)
	// Output:
	// 0 1 2
	// repokit: save batch: 1 failed: item 1: mutate account "ann": insufficient funds
}

func ExampleStore_Transact() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	check(store.Transact(ctx, func(ctx context.Context) error {
		both, err := accounts.GetMany(ctx, "ann", "bob") // locks them
		if err != nil {
			return err
		}
		both[0].Balance -= 30
		both[1].Balance += 30
		repokit.AfterCommit(ctx, func() { fmt.Println("Bob has", both[1].Balance) })
		_, err = accounts.Batch().Update(both...).Save(ctx, contracts.BatchOptions{})
		return err
	}))
	// Output: Bob has 130
}

func ExampleStore_TransactWith() {
	ctx := context.Background()
	store, accounts := openBank(ctx)
	defer store.Close()

	// A flow without writes sees one snapshot, and blocks nobody.
	report := contracts.TxOptions{Flow: strategy.Flow{strategy.Read("account")}}
	check(store.TransactWith(ctx, report, func(ctx context.Context) error {
		n, err := accounts.Count(ctx, query.All())
		fmt.Println(n, "accounts")
		return err
	}))
	// Output: 2 accounts
}

func ExampleStore_SQL() {
	ctx := context.Background()
	store, _ := openBank(ctx)
	defer store.Close()

	var total int64
	check(store.SQL(ctx, func(db contracts.DBTX) error {
		return db.QueryRowContext(ctx, "SELECT sum(balance) FROM account").Scan(&total)
	}))
	fmt.Println(total)
	// Output: 200
}

func ExampleDDL() {
	store, _ := openBank(context.Background())
	defer store.Close()

	type Tag struct{ ID, Label string }
	statements, err := repokit.DDL[Tag, string](store)
	check(err)
	fmt.Println(statements)
	// Output:
	// CREATE TABLE `tag` (
	// 	`id` TEXT NOT NULL,
	// 	`label` TEXT NOT NULL,
	// 	PRIMARY KEY (`id`)
	// );
}

func ExampleWithObserver() {
	ctx := context.Background()
	store, err := repokit.Open(ctx, "sqlite://:memory:", repokit.WithObserver(func(_ context.Context, e repokit.Event) {
		fmt.Println(e.Op, e.Collection, e.Decision, e.Err)
	}))
	check(err)
	defer store.Close()
	accounts, err := repokit.For[Account, string](ctx, store)
	check(err)

	check(accounts.Add(ctx, &Account{ID: "ann"}))
	// Output: add account pessimistic (payment) <nil>
}
