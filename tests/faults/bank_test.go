//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

const openingBalance = 1000

var accountKeys = []string{"ann", "bob", "cat", "dan", "eve", "fay"}

type Account struct {
	ID      string
	Balance int64 `concurrency:"payment"`
	Version int64 `concurrency:"token"`
}

// Transfer has a generated key, so one that is applied twice is stored twice.
type Transfer struct {
	ID           int64
	Name         string
	Payer, Payee string
	Amount       int64
}

type bank struct {
	store     *repokit.Store
	accounts  *repokit.Repository[Account, string]
	transfers *repokit.Repository[Transfer, int64]
}

func bankIn(ctx context.Context, store *repokit.Store) (b bank, err error) {
	b.store = store
	if b.accounts, err = repokit.For[Account, string](ctx, store); err == nil {
		b.transfers, err = repokit.For[Transfer, int64](ctx, store)
	}
	return b, err
}

func openBank(t *testing.T, url string, opts ...repokit.Option) bank {
	t.Helper()
	b, err := bankIn(t.Context(), open(t, url, opts...))
	require.NoError(t, err)
	return b
}

// reset leaves each account with the opening balance, and no transfer.
func (b bank) reset(t *testing.T) {
	t.Helper()
	_, err := b.transfers.DeleteWhere(t.Context(), query.All(), contracts.BatchOptions{})
	require.NoError(t, err)
	_, err = b.accounts.DeleteWhere(t.Context(), query.All(), contracts.BatchOptions{})
	require.NoError(t, err)
	batch := b.accounts.Batch()
	for _, key := range accountKeys {
		batch.Add(&Account{ID: key, Balance: openingBalance})
	}
	_, err = batch.Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
}

func credit(amount int64) func(*Account) error {
	return func(account *Account) error {
		account.Balance += amount
		return nil
	}
}

func (b bank) transferInBatch(ctx context.Context, transfer *Transfer) error {
	_, err := b.store.Save(ctx, contracts.BatchOptions{RequireAtomic: true},
		b.accounts.Batch().Mutate(transfer.Payer, credit(-transfer.Amount)).Mutate(transfer.Payee, credit(transfer.Amount)),
		b.transfers.Batch().Add(transfer))
	return err
}

func (b bank) transferInTransaction(ctx context.Context, transfer *Transfer) error {
	return b.store.Transact(ctx, func(ctx context.Context) error {
		pair, err := b.accounts.GetMany(ctx, transfer.Payer, transfer.Payee)
		if err != nil {
			return err
		}
		for i, amount := range []int64{-transfer.Amount, transfer.Amount} {
			pair[i].Balance += amount
			if err := b.accounts.Update(ctx, pair[i]); err != nil {
				return err
			}
		}
		return b.transfers.Add(ctx, transfer)
	})
}

// checkTotal reads all accounts at one moment. A server that is down is no finding.
func (b bank) checkTotal(ctx context.Context) error {
	accounts, err := b.accounts.GetMany(ctx, accountKeys...)
	if errors.Is(err, contracts.ErrUnavailable) {
		return nil
	} else if err != nil {
		return err
	}
	var drift int64
	for _, account := range accounts {
		drift += account.Balance - openingBalance
	}
	if drift != 0 {
		return fmt.Errorf("the total is off by %d", drift)
	}
	return nil
}

// slip is a teller's report of one transfer.
type slip struct {
	Name    string
	Outcome outcome
}

// transferMoney makes random transfers through one store, whatever happens to
// its server, and checks the total after each.
func transferMoney(ctx context.Context, j *job) error {
	store, err := repokit.Open(ctx, j.URL)
	if err != nil {
		return err
	}
	b, err := bankIn(ctx, store)
	if err != nil {
		return err
	}
	ways := []func(context.Context, *Transfer) error{b.transferInBatch, b.transferInTransaction}
	for step := range j.steps {
		pair := j.random.Perm(len(accountKeys))
		transfer := &Transfer{
			Name:  fmt.Sprint(j.Name, "-", step),
			Payer: accountKeys[pair[0]], Payee: accountKeys[pair[1]], Amount: 1 + j.random.Int64N(100),
		}
		result, err := outcomeOf(ways[step%len(ways)](ctx, transfer))
		if err != nil {
			return err
		}
		j.report(slip{transfer.Name, result})
		if err := b.checkTotal(ctx); err != nil {
			return err
		}
		if result != stored {
			time.Sleep(20 * time.Millisecond) // leaves the cores to the server's recovery
		}
	}
	return store.Close()
}

type tellers []*worker[slip]

// startTellers keeps that many processes making transfers until they are stopped.
func startTellers(t *testing.T, processes int, url string) tellers {
	t.Helper()
	return startTogether[slip](t, processes, "teller", url, 1_000_000)
}

// carryOn waits until every teller has stored that many more transfers.
func (ts tellers) carryOn(transfers int) {
	seen := make([]int, len(ts))
	for i, w := range ts {
		w.change(func() { seen[i] = len(w.reports) })
	}
	for i, w := range ts {
		missing := transfers
		w.require(func() bool {
			for ; seen[i] < len(w.reports); seen[i]++ {
				if w.reports[seen[i]].Outcome == stored {
					missing--
				}
			}
			return missing <= 0
		})
	}
}

// requireBalanced requires every balance and token to agree with the stored
// transfers, and returns the keys of those by name.
func (b bank) requireBalanced(t *testing.T) map[string][]int64 {
	t.Helper()
	want := map[string]*Account{}
	for _, key := range accountKeys {
		want[key] = &Account{ID: key, Balance: openingBalance, Version: 1}
	}
	keys := map[string][]int64{}
	for transfer, err := range b.transfers.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		keys[transfer.Name] = append(keys[transfer.Name], transfer.ID)
		for key, amount := range map[string]int64{transfer.Payer: -transfer.Amount, transfer.Payee: transfer.Amount} {
			want[key].Balance += amount
			want[key].Version++
		}
	}
	accounts, err := b.accounts.GetMany(t.Context(), accountKeys...)
	require.NoError(t, err)
	for _, account := range accounts {
		require.Equal(t, want[account.ID], account, "a transfer is partial")
	}
	return keys
}

// audit stops the tellers, and requires the store to be balanced and to agree with what each was told.
func (ts tellers) audit(t *testing.T, url string) map[outcome]int {
	t.Helper()
	var slips []slip
	for _, w := range ts {
		slips = append(slips, w.stop()...)
	}

	transfers := openBank(t, url).requireBalanced(t)
	allowed := map[outcome][]int{stored: {1}, notStored: {0}, unknown: {0, 1}}
	outcomes := map[outcome]int{}
	for _, r := range slips {
		require.Contains(t, allowed[r.Outcome], len(transfers[r.Name]), "times that %s is stored, which was reported as %s", r.Name, r.Outcome)
		outcomes[r.Outcome]++
	}
	return outcomes
}

func describe(outcomes map[outcome]int) string {
	return fmt.Sprintf("%d acknowledged, %d refused, %d unknown", outcomes[stored], outcomes[notStored], outcomes[unknown])
}
