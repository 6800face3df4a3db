//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// Tab lists payments. Each write adds one charge, so its token is their number.
// Nothing in it is unique, so a payment that is applied twice is listed twice.
type Tab struct {
	ID      string
	Charges []charge
	Version int64 `concurrency:"token"`
}

// charge is what a payment leaves behind: its number, and which of its calls stored it.
type charge struct {
	Payment int
	Call    string
}

// till is a bank that takes payments with idempotency keys.
type till struct {
	bank
	tabs *repokit.Repository[Tab, string]
}

var withReceipts = repokit.WithReceipts(repokit.SchemaCreate)

func tillIn(ctx context.Context, store *repokit.Store) (s till, err error) {
	if s.bank, err = bankIn(ctx, store); err == nil {
		s.tabs, err = repokit.For[Tab, string](ctx, store)
	}
	return s, err
}

func tillOn(t *testing.T, open opener, url string, opts ...repokit.Option) till {
	t.Helper()
	store, err := open(t, url, append(opts, withReceipts)...)
	require.NoError(t, err)
	s, err := tillIn(t.Context(), store)
	require.NoError(t, err)
	return s
}

// reset leaves the bank as it opened, and that many tabs for payments to share. Each starts with one empty charge.
func (s till) reset(t *testing.T, tabs int) {
	t.Helper()
	s.bank.reset(t)
	_, err := s.tabs.DeleteWhere(t.Context(), query.All(), contracts.BatchOptions{})
	require.NoError(t, err)
	batch := s.tabs.Batch()
	for n := range tabs {
		batch.Add(&Tab{ID: fmt.Sprint(n), Charges: []charge{{}}})
	}
	_, err = batch.Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
}

// order asks for a payment.
type order struct {
	Payment int    // from 1; the idempotency key follows from it
	Form    string // names one of the forms
	Tab     int    // the shared tab, for a form that opens none of its own
}

// payment is a call with an idempotency key, and its structs. It can be made again.
type payment struct {
	till
	order
	name string
	call call

	tab         *Tab      // as the call left it
	transfer    *Transfer // nil unless the form moves money
	runs, hooks int       // how often its function ran, and its AfterCommit
}

func (s till) payment(o order, name string) *payment {
	p := &payment{till: s, order: o, name: name}
	p.call = forms[o.Form](p)
	return p
}

// transaction ends the name of each form that asks for AfterCommit.
const transaction = "transaction"

// forms are the kinds of work that take a key. Each adds one charge to a tab.
var forms = map[string]func(*payment) call{
	"batch of one": func(p *payment) call { return p.save(p.openTab()) },
	"batch": func(p *payment) call {
		t := p.newTransfer()
		return p.save(p.accounts.Batch().Mutate(t.Payer, credit(-t.Amount)).Mutate(t.Payee, credit(t.Amount)), p.transfers.Batch().Add(t), p.openTab())
	},
	"optimistic mutate":  func(p *payment) call { return p.mutate(strategy.Optimistic) },
	"pessimistic mutate": func(p *payment) call { return p.mutate(strategy.Pessimistic) },
	transaction: func(p *payment) call {
		p.newTransfer()
		return func(ctx context.Context) error {
			return p.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: p.key()}, p.transact)
		}
	},
	"batch in a " + transaction: func(p *payment) call {
		save := p.save(p.openTab())
		return func(ctx context.Context) error {
			return p.store.Transact(ctx, func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { p.hooks++ })
				return save(ctx)
			})
		}
	},
}

func formNames() []string { return slices.Sorted(maps.Keys(forms)) }

func (p *payment) key() string { return fmt.Sprint("payment-", p.Payment) }

func (p *payment) newTransfer() *Transfer {
	n := len(accountKeys)
	payer := p.Payment % n
	payee := (payer + 1 + p.Payment/n%(n-1)) % n
	p.transfer = &Transfer{Name: p.name, Payer: accountKeys[payer], Payee: accountKeys[payee], Amount: int64(1 + p.Payment%100)}
	return p.transfer
}

func (p *payment) openTab() contracts.Batch {
	p.tab = &Tab{Charges: []charge{{p.Payment, p.name}}}
	return p.tabs.Batch().Add(p.tab)
}

func (p *payment) charge(tab *Tab) error {
	p.runs++
	tab.Charges = append(tab.Charges, charge{p.Payment, p.name})
	return nil
}

func (p *payment) save(batches ...contracts.Batch) call {
	return func(ctx context.Context) error {
		_, err := p.store.Save(ctx, contracts.BatchOptions{IdempotencyKey: p.key()}, batches...)
		return err
	}
}

func (p *payment) mutate(how strategy.Strategy) call {
	return func(ctx context.Context) (err error) {
		p.tab, err = p.tabs.MutateWith(ctx, fmt.Sprint(p.Tab), contracts.MutateOptions{IdempotencyKey: p.key(), Strategy: how}, p.charge)
		return err
	}
}

func (p *payment) transact(ctx context.Context) error {
	repokit.AfterCommit(ctx, func() { p.hooks++ })
	err := p.transferInTransaction(ctx, p.transfer)
	if err == nil {
		p.tab, err = p.tabs.Get(ctx, fmt.Sprint(p.Tab))
	}
	if err != nil {
		return err
	}
	return errors.Join(p.charge(p.tab), p.tabs.Update(ctx, p.tab))
}

// answer is what the caller of a payment was told, and what its structs held then.
type answer struct {
	order
	Call    string
	Outcome outcome
	Error   string

	Hooks    int
	TabID    string
	Token    int64 // the tab's
	Advanced bool  // the token counts this call's charge
	Transfer int64 // its generated key
}

// answer reads the error of the payment's latest call. It fails for one that no fault accounts for.
func (p *payment) answer(err error) (answer, error) {
	a := answer{order: p.order, Call: p.name, Error: fmt.Sprint(err), Hooks: p.hooks}
	if p.tab != nil {
		a.TabID, a.Token, a.Advanced = p.tab.ID, p.tab.Version, p.tab.Version >= int64(len(p.tab.Charges))
	}
	if p.transfer != nil {
		a.Transfer = p.transfer.ID
	}
	a.Outcome, err = outcomeOf(err)
	return a, err
}

// acknowledged reports whether the caller may stop repeating the payment.
func (a answer) acknowledged() bool { return a.Outcome == stored || a.Outcome == repeated }
