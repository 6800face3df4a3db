package main

import (
	"context"
	"fmt"

	"github.com/repokit/repokit"
)

// table is the stored table, and a model of what it should hold.
type table struct {
	*backend
	size    int
	changed map[string]*Account // the accounts that no longer are as newAccount made them
}

// newTable replaces the table with one of size accounts.
func newTable(ctx context.Context, b *backend, size int) (_ *table, err error) {
	store, err := repokit.Open(ctx, b.url)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, store)
	ddl, err := repokit.DDL[Account, string](store, repokit.WithCollection(tableName))
	if err != nil {
		return nil, err
	}
	if b.name == postgres {
		// Vacuuming is left to tidy, so that it never runs during a sample.
		ddl += "; ALTER TABLE accounts SET (autovacuum_enabled = off)"
	}
	if err := b.exec(ctx, "DROP TABLE IF EXISTS accounts; "+ddl); err != nil {
		return nil, err
	}
	t := &table{backend: b, changed: map[string]*Account{}}
	return t, t.grow(ctx, size)
}

func (t *table) grow(ctx context.Context, size int) (err error) {
	loader, err := openFloor(ctx, t.backend)
	if err != nil {
		return err
	}
	defer closeInto(&err, loader)
	if size == 0 {
		return nil // statistics of an empty table would only mislead the planner
	}
	for t.size < size {
		accounts := newAccounts(t.size, min(size-t.size, 20_000))
		if err := loader.insert(ctx, accounts); err != nil {
			return err
		}
		t.size += len(accounts)
	}
	if err := t.exec(ctx, t.analyzeSQL); err != nil {
		return err
	}
	return t.tidy(ctx)
}

// tidy removes what a sample inserted, and the debt that it left. So no contender pays for the one before.
func (t *table) tidy(ctx context.Context) error {
	if err := t.exec(ctx, "DELETE FROM accounts WHERE id >= $1", key(t.size)); err != nil || t.tidySQL == "" {
		return err
	}
	return t.exec(ctx, t.tidySQL)
}

// accounts returns copies of neighbouring accounts as they should be.
func (t *table) accounts(first, count int) []*Account {
	accounts := newAccounts(first, count)
	for i, a := range accounts {
		if changed, ok := t.changed[a.ID]; ok {
			accounts[i] = clone(changed)
		}
	}
	return accounts
}

// edit returns changed accounts to save, and what they should then be, which the model takes over.
func (t *table) edit(first, count int) (edited, want []*Account) {
	edited = t.accounts(first, count)
	for _, a := range edited {
		a.Balance++
		a.Active = !a.Active
		saved := clone(a)
		saved.Version++
		want = append(want, saved)
	}
	t.expect(want)
	return edited, want
}

func (t *table) expect(accounts []*Account) {
	for _, a := range accounts {
		t.changed[a.ID] = a
	}
}

// verify checks, with plain SQL, a run of neighbouring accounts and the number of rows.
func (t *table) verify(ctx context.Context, want []*Account, total int) error {
	rows, err := t.admin.QueryContext(ctx, t.spell(selectAll+"WHERE id BETWEEN $1 AND $2 ORDER BY id"), want[0].ID, want[len(want)-1].ID)
	if err != nil {
		return err
	}
	stored, err := scanAccounts(rows, len(want))
	if err != nil {
		return err
	}
	if err := same(stored, want); err != nil {
		return fmt.Errorf("stored rows: %w", err)
	}
	var count int
	if err := t.admin.QueryRowContext(ctx, "SELECT count(*) FROM accounts").Scan(&count); err != nil {
		return err
	}
	if count != total {
		return fmt.Errorf("the table has %d rows, want %d", count, total)
	}
	return nil
}
