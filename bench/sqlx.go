package main

import (
	"context"
	"errors"

	"github.com/jmoiron/sqlx"
)

const (
	namedInsertSQL = "INSERT INTO accounts (" + columns + ") VALUES (:id, :owner, :email, :balance, :active, :opened, :version)"
	namedUpdateSQL = `UPDATE accounts SET owner = :owner, email = :email, balance = :balance, active = :active,
		opened = :opened, version = version + 1 WHERE id = :id AND version = :version`
)

// sqlxContender is sqlx as it is commonly written: Get, Select and NamedExec,
// its batch insert, and a prepared loop for updates.
type sqlxContender struct {
	*sqlx.DB
	reads
	lockSQL string
}

func openSQLX(_ context.Context, b *backend) (contender, error) {
	db, err := b.open()
	if err != nil {
		return nil, err
	}
	if b.name == sqlite {
		return sqlxContender{sqlx.NewDb(db, b.driver), readsOf(b), pairSQL}, nil
	}
	return sqlxContender{sqlx.NewDb(db, b.driver), readsOf(b), b.spell(lockSQL)}, nil
}

func (s sqlxContender) get(ctx context.Context, id string) (*Account, error) {
	a := new(Account)
	return a, s.GetContext(ctx, a, s.getSQL, id)
}

func (s sqlxContender) read(ctx context.Context, from string, count int) ([]*Account, error) {
	accounts := make([]*Account, 0, count)
	err := s.SelectContext(ctx, &accounts, readSQL(s.fromSQL, count), from)
	return accounts, err
}

func (s sqlxContender) insert(ctx context.Context, accounts []*Account) error {
	_, err := s.NamedExecContext(ctx, namedInsertSQL, accounts)
	return err
}

func (s sqlxContender) update(ctx context.Context, a *Account) error {
	result, err := s.NamedExecContext(ctx, namedUpdateSQL, a)
	return advanceBy(result, err, a)
}

func (s sqlxContender) updateAll(ctx context.Context, accounts []*Account) error {
	return s.transact(ctx, func(tx *sqlx.Tx) error { return sqlxUpdate(ctx, tx, accounts) })
}

func (s sqlxContender) transfer(ctx context.Context, from, to string) error {
	return s.transact(ctx, func(tx *sqlx.Tx) error {
		var pair []*Account
		err := tx.SelectContext(ctx, &pair, s.lockSQL, from, to)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return sqlxUpdate(ctx, tx, pair)
	})
}

func (s sqlxContender) transact(ctx context.Context, use func(*sqlx.Tx) error) error {
	tx, err := s.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	if err := use(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func sqlxUpdate(ctx context.Context, tx *sqlx.Tx, accounts []*Account) (err error) {
	stmt, err := tx.PrepareNamedContext(ctx, namedUpdateSQL)
	if err != nil {
		return err
	}
	defer closeInto(&err, stmt)
	for _, a := range accounts {
		result, err := stmt.ExecContext(ctx, a)
		if err := advanceBy(result, err, a); err != nil {
			return err
		}
	}
	return nil
}
