package main

import (
	"context"
	"errors"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect"
	"github.com/uptrace/bun/dialect/feature"
)

// bunContender uses Bun's bulk update, and on PostgreSQL its own driver. Bun
// writes values into the SQL, so it has no statements to prepare.
type bunContender struct{ *bun.DB }

func openBun(_ context.Context, b *backend) (contender, error) {
	db, err := b.bun()
	return bunContender{db}, err
}

func (b bunContender) get(ctx context.Context, id string) (*Account, error) {
	a := &Account{ID: id}
	return a, b.NewSelect().Model(a).WherePK().Scan(ctx)
}

func (b bunContender) read(ctx context.Context, from string, count int) ([]*Account, error) {
	accounts := make([]*Account, 0, count)
	err := b.NewSelect().Model(&accounts).Where("id >= ?", from).Order("id").Limit(int64(count)).Scan(ctx)
	return accounts, err
}

func (b bunContender) insert(ctx context.Context, accounts []*Account) error {
	_, err := b.NewInsert().Model(&accounts).Exec(ctx)
	return err
}

func (b bunContender) update(ctx context.Context, a *Account) error { return bunUpdateEach(ctx, b, a) }

func (b bunContender) updateAll(ctx context.Context, accounts []*Account) error {
	return b.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error { return bunUpdate(ctx, tx, accounts) })
}

func (b bunContender) transfer(ctx context.Context, from, to string) error {
	return b.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		var pair []*Account
		lock := tx.NewSelect().Model(&pair).Where("id IN (?, ?)", from, to).Order("id")
		if b.Dialect().Name() != dialect.SQLite {
			lock.For("UPDATE")
		}
		err := lock.Scan(ctx)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return bunUpdate(ctx, tx, pair)
	})
}

func bunUpdateEach(ctx context.Context, db bun.IDB, accounts ...*Account) error {
	for _, a := range accounts {
		result, err := db.NewUpdate().Model(a).Value("version", "version + 1").WherePK().Where("version = ?", a.Version).Exec(ctx)
		if err := advanceBy(result, err, a); err != nil {
			return err
		}
	}
	return nil
}

func bunUpdate(ctx context.Context, tx bun.Tx, accounts []*Account) error {
	if !tx.Dialect().Features().Has(feature.CTE) { // MariaDB takes none before an UPDATE, so Bun has no bulk update there
		return bunUpdateEach(ctx, tx, accounts...)
	}
	result, err := tx.NewUpdate().Model(&accounts).ExcludeColumn("version").Bulk().
		SetColumn("version", "_data.version + 1").Where("account.version = _data.version").Exec(ctx)
	return advanceBy(result, err, accounts...)
}
