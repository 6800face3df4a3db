package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
)

// contender does the same work as every other, in its library's own way. Every
// read and write covers all seven columns.
type contender interface {
	io.Closer
	get(ctx context.Context, id string) (*Account, error)
	// read returns count accounts in key order, starting at a key.
	read(ctx context.Context, from string, count int) ([]*Account, error)
	// insert stores all the accounts, or none.
	insert(ctx context.Context, accounts []*Account) error
	// update stores the account if its token is current, and advances the token.
	update(ctx context.Context, a *Account) error
	// updateAll is update for all the accounts, or none.
	updateAll(ctx context.Context, accounts []*Account) error
	// transfer locks and reads two accounts, moves one unit, and writes both.
	transfer(ctx context.Context, from, to string) error
}

type entrant struct {
	name string
	open func(context.Context, *backend) (contender, error)
	// only, if set, is the one backend that it runs on.
	only string
}

// Every ratio is to the floor, so it always runs. The targets are the subject's.
const floor, subject = "floor", "repokit"

var entrants = []entrant{
	{name: floor, open: openFloor},
	{name: subject, open: func(ctx context.Context, b *backend) (contender, error) { return openRepokit(ctx, b.url) }},
	{name: "gorm", open: openGORM},
	{name: "bun", open: openBun},
	{name: "sqlx", open: openSQLX},
	{name: "pgx", open: openPGX, only: postgres},
}

var (
	errStale = errors.New("stale token")
	errFunds = errors.New("insufficient funds")
)

// move is a transfer's change to its two locked accounts.
func move(pair []*Account, from string) error {
	if len(pair) != 2 {
		return fmt.Errorf("locked %d accounts, want 2", len(pair))
	}
	if pair[0].ID != from {
		return errors.Join(withdraw(pair[1]), deposit(pair[0]))
	}
	return errors.Join(withdraw(pair[0]), deposit(pair[1]))
}

func withdraw(a *Account) error {
	if a.Balance < 1 {
		return errFunds
	}
	a.Balance--
	return nil
}

func deposit(a *Account) error {
	a.Balance++
	return nil
}

// advance ends a checked update that changed so many rows.
func advance(changed int64, err error, accounts ...*Account) error {
	if err != nil {
		return err
	}
	if changed != int64(len(accounts)) {
		return errStale
	}
	for _, a := range accounts {
		a.Version++
	}
	return nil
}

// advanceBy is advance for the result of a statement.
func advanceBy(result sql.Result, err error, accounts ...*Account) error {
	if err != nil {
		return err
	}
	changed, err := result.RowsAffected()
	return advance(changed, err, accounts...)
}

// checkRefusals makes sure that a contender does not save time by leaving out
// the token check or the transaction.
func checkRefusals(ctx context.Context, t *table, c contender, batch int) error {
	accounts := t.accounts(0, batch)
	stale := accounts[batch-1]
	stale.Version += 5
	if c.update(ctx, clone(stale)) == nil || c.updateAll(ctx, accounts) == nil {
		return errors.New("a stale update was accepted")
	}
	if c.insert(ctx, append(newAccounts(t.size, batch-1), newAccount(0))) == nil {
		return errors.New("a duplicate key was accepted")
	}
	if err := t.verify(ctx, t.accounts(0, batch), t.size); err != nil {
		return fmt.Errorf("after refused writes: %w", err)
	}
	return nil
}
