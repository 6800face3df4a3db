package main

import (
	"context"
	"errors"
	"io"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

// gormContender has no default transaction and no logger. It caches prepared
// statements except in transactions, which that slows. On PostgreSQL its driver is pgx.
type gormContender struct {
	io.Closer
	db, unprepared *gorm.DB
	chunk          int
}

func openGORM(_ context.Context, b *backend) (contender, error) {
	chunk := 1000
	if b.name == sqlite {
		chunk = sqliteChunk
	}
	db, err := gorm.Open(b.gorm, &gorm.Config{SkipDefaultTransaction: true, Logger: logger.Discard})
	if err != nil {
		return nil, err
	}
	connections, err := db.DB()
	if err != nil {
		return nil, err
	}
	return gormContender{b.sized(connections), db.Session(&gorm.Session{PrepareStmt: true}), db, chunk}, nil
}

func (g gormContender) get(ctx context.Context, id string) (*Account, error) {
	a := new(Account)
	return a, g.db.WithContext(ctx).Take(a, "id = ?", id).Error
}

func (g gormContender) read(ctx context.Context, from string, count int) ([]*Account, error) {
	accounts := make([]*Account, 0, count)
	err := g.db.WithContext(ctx).Where("id >= ?", from).Order("id").Limit(count).Find(&accounts).Error
	return accounts, err
}

func (g gormContender) insert(ctx context.Context, accounts []*Account) error {
	db := g.db.WithContext(ctx)
	if len(accounts) <= g.chunk {
		return db.Create(accounts).Error
	}
	return g.unprepared.WithContext(ctx).Transaction(func(tx *gorm.DB) error { return tx.CreateInBatches(accounts, g.chunk).Error })
}

func (g gormContender) update(ctx context.Context, a *Account) error {
	return gormUpdate(g.db.WithContext(ctx), a)
}

func (g gormContender) updateAll(ctx context.Context, accounts []*Account) error {
	return g.unprepared.WithContext(ctx).Transaction(func(tx *gorm.DB) error { return gormUpdate(tx, accounts...) })
}

func (g gormContender) transfer(ctx context.Context, from, to string) error {
	return g.unprepared.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
		var pair []*Account
		err := tx.Clauses(clause.Locking{Strength: clause.LockingStrengthUpdate}).
			Where("id IN (?, ?)", from, to).Order("id").Find(&pair).Error
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return gormUpdate(tx, pair...)
	})
}

// gormUpdate loops, because GORM has no checked update of many rows.
func gormUpdate(db *gorm.DB, accounts ...*Account) error {
	for _, a := range accounts {
		result := db.Table(tableName).Where("id = ? AND version = ?", a.ID, a.Version).UpdateColumns(map[string]any{
			"owner": a.Owner, "email": a.Email, "balance": a.Balance, "active": a.Active, "opened": a.Opened,
			"version": a.Version + 1,
		})
		if err := advance(result.RowsAffected, result.Error, a); err != nil {
			return err
		}
	}
	return nil
}
