package main

import (
	"context"
	"database/sql"
	"errors"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect"
	"github.com/uptrace/bun/dialect/pgdialect"
	"github.com/uptrace/bun/dialect/sqlitedialect"
	"github.com/uptrace/bun/driver/pgdriver"
)

// bunContender uses Bun's bulk update, and on PostgreSQL its own driver. Bun
// writes values into the SQL, so it has no statements to prepare.
type bunContender struct{ *bun.DB }

func openBun(_ context.Context, b *backend) (contender, error) {
	if b.name == postgres {
		db := sql.OpenDB(pgdriver.NewConnector(pgdriver.WithDSN(b.dsn)))
		return bunContender{bun.NewDB(b.sized(db), pgdialect.New())}, nil
	}
	db, err := b.open()
	if err != nil {
		return nil, err
	}
	return bunContender{bun.NewDB(db, sqlitedialect.New())}, nil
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

func (b bunContender) update(ctx context.Context, a *Account) error {
	result, err := b.NewUpdate().Model(a).Value("version", "version + 1").WherePK().Where("version = ?", a.Version).Exec(ctx)
	return advanceBy(result, err, a)
}

func (b bunContender) updateAll(ctx context.Context, accounts []*Account) error {
	return b.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error { return bunUpdate(ctx, tx, accounts) })
}

func (b bunContender) transfer(ctx context.Context, from, to string) error {
	return b.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		var pair []*Account
		lock := tx.NewSelect().Model(&pair).Where("id IN (?, ?)", from, to).Order("id")
		if b.Dialect().Name() == dialect.PG {
			lock.For("UPDATE")
		}
		err := lock.Scan(ctx)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return bunUpdate(ctx, tx, pair)
	})
}

func bunUpdate(ctx context.Context, tx bun.Tx, accounts []*Account) error {
	result, err := tx.NewUpdate().Model(&accounts).ExcludeColumn("version").Bulk().
		Set("version = _data.version + 1").Where("account.version = _data.version").Exec(ctx)
	return advanceBy(result, err, accounts...)
}
