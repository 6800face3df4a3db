package main

import (
	"fmt"
	"time"
)

// Account is the entity of every contender. repokit.DDL makes its table.
type Account struct {
	ID      string `bun:",pk"`
	Owner   string `repo:"index"`
	Email   string
	Balance int64
	Active  bool
	Opened  time.Time
	Version int64 `concurrency:"token"`
}

const (
	// tableName is the name that GORM and Bun derive from the type.
	tableName = "accounts"
	columns   = "id, owner, email, balance, active, opened, version"
	selectAll = "SELECT " + columns + " FROM accounts "
)

// key sorts as its number does.
func key(n int) string { return fmt.Sprintf("account-%08d", n) }

// newAccount returns the nth account as it is first stored.
func newAccount(n int) *Account {
	return &Account{
		ID:      key(n),
		Owner:   fmt.Sprintf("owner-%03d", n%1000),
		Email:   fmt.Sprintf("holder.%d@example.com", n),
		Balance: 1_000_000 + int64(n)*7919%100_003,
		Active:  n%3 != 0,
		Opened:  time.Unix(1_700_000_000+int64(n), 123_456_000).UTC(),
		Version: 1,
	}
}

func newAccounts(first, count int) []*Account {
	accounts := make([]*Account, count)
	for i := range accounts {
		accounts[i] = newAccount(first + i)
	}
	return accounts
}

func clone(a *Account) *Account { return new(*a) }

// fields returns where to scan the columns to.
func (a *Account) fields() []any {
	return []any{&a.ID, &a.Owner, &a.Email, &a.Balance, &a.Active, &a.Opened, &a.Version}
}

// appendValues appends the columns' values, as arguments.
func (a *Account) appendValues(args []any) []any {
	return append(args, a.ID, a.Owner, a.Email, a.Balance, a.Active, a.Opened, a.Version)
}

// same returns an error unless the lists are equal. Times compare as instants.
func same(got, want []*Account) error {
	if len(got) != len(want) {
		return fmt.Errorf("got %d accounts, want %d", len(got), len(want))
	}
	for i := range got {
		g, w := *got[i], *want[i]
		if g.Opened, w.Opened = g.Opened.UTC(), w.Opened.UTC(); g != w {
			return fmt.Errorf("got %+v, want %+v", g, w)
		}
	}
	return nil
}
