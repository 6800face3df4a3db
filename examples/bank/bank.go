package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// Customer has a token, so a write from a stale copy is refused.
type Customer struct {
	ID      string
	City    string
	Version int64 `concurrency:"token"`
}

// Account holds money, so every write to it takes locks and is atomic.
type Account struct {
	ID      string
	Balance int64 `concurrency:"payment"`
	Version int64 `concurrency:"token"`
}

// Entry is a line of the ledger. Add generates its key.
type Entry struct {
	ID      string
	Account string `repo:"index"`
	Amount  int64
}

const openingBalance = 1000

var (
	owners = []string{"ann", "bob", "cat", "dan", "eve", "fay", "gus", "hal", "ida", "jon"}

	errInsufficientFunds = errors.New("insufficient funds")
)

type bank struct {
	store     *repokit.Store
	customers contracts.Repository[Customer, string]
	accounts  contracts.Repository[Account, string]
	ledger    contracts.Repository[Entry, string]
}

func openBank(ctx context.Context, store *repokit.Store) (*bank, error) {
	customers, err := repokit.For[Customer, string](ctx, store, repokit.WithCollection("demo_customer"))
	if err != nil {
		return nil, err
	}
	accounts, err := repokit.For[Account, string](ctx, store, repokit.WithCollection("demo_account"))
	if err != nil {
		return nil, err
	}
	ledger, err := repokit.For[Entry, string](ctx, store, repokit.WithCollection("demo_entry"))
	if err != nil {
		return nil, err
	}
	b := &bank{store, customers, accounts, ledger}
	return b, b.reset(ctx)
}

// reset gives the bank its opening state. An Upsert with a zero token overwrites on purpose.
func (b *bank) reset(ctx context.Context) error {
	for _, owner := range owners {
		if err := b.customers.Upsert(ctx, &Customer{ID: owner, City: "Leeds"}); err != nil {
			return err
		}
		if err := b.accounts.Upsert(ctx, &Account{ID: owner, Balance: openingBalance}); err != nil {
			return err
		}
	}
	_, err := b.ledger.DeleteWhere(ctx, query.All(), contracts.BatchOptions{})
	return err
}

// transfer stores both balances and both ledger entries, or nothing. It is safe
// to repeat after any error: once its key is stored, it is ErrRepeated.
func (b *bank) transfer(ctx context.Context, key, from, to string, amount int64) error {
	// The default of 5 s suits a request. Here the last caller queues behind
	// 999 others, each of which waits for the disk.
	opts := contracts.BatchOptions{IdempotencyKey: key, LockTimeout: 5 * time.Minute}
	_, err := b.store.Save(ctx, opts,
		b.accounts.Batch().Mutate(from, credit(-amount)).Mutate(to, credit(amount)),
		b.ledger.Batch().Add(&Entry{Account: from, Amount: -amount}, &Entry{Account: to, Amount: amount}),
	)
	return err
}

// credit returns a change that runs while the account is locked, so its check cannot go stale.
func credit(amount int64) func(*Account) error {
	return func(account *Account) error {
		if account.Balance+amount < 0 {
			return errInsufficientFunds
		}
		account.Balance += amount
		return nil
	}
}

// audit checks each stored balance against the ledger, and returns their total
// and the number of entries.
func (b *bank) audit(ctx context.Context) (total int64, entries int, err error) {
	booked := map[string]int64{}
	for entry, err := range b.ledger.Stream(ctx, query.Query{}) {
		if err != nil {
			return 0, 0, err
		}
		booked[entry.Account] += entry.Amount
		entries++
	}
	accounts, err := b.accounts.GetMany(ctx, owners...)
	if err != nil {
		return 0, 0, err
	}
	for _, account := range accounts {
		if want := openingBalance + booked[account.ID]; account.Balance != want {
			return 0, 0, fmt.Errorf("%s has %d, but the ledger says %d", account.ID, account.Balance, want)
		}
		total += account.Balance
	}
	return total, entries, nil
}
