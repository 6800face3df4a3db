package main

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// pgxContender runs the floor's statements on native pgx, which prepares and
// caches them and sends values in binary.
type pgxContender struct{ pool *pgxpool.Pool }

func openPGX(ctx context.Context, b *backend) (contender, error) {
	settings, err := pgxpool.ParseConfig(b.dsn)
	if err != nil {
		return nil, err
	}
	settings.MaxConns = workers
	connections, err := pgxpool.NewWithConfig(ctx, settings)
	return pgxContender{connections}, err
}

func (p pgxContender) Close() error {
	p.pool.Close()
	return nil
}

func (p pgxContender) get(ctx context.Context, id string) (*Account, error) {
	a := new(Account)
	return a, p.pool.QueryRow(ctx, getSQL, id).Scan(a.fields()...)
}

func (p pgxContender) read(ctx context.Context, from string, count int) ([]*Account, error) {
	rows, err := p.pool.Query(ctx, readSQL(fromSQL, count), from)
	return pgxScan(rows, err, count)
}

func (p pgxContender) insert(ctx context.Context, accounts []*Account) error {
	_, err := p.pool.Exec(ctx, insertArraysSQL, arrays(accounts)...)
	return err
}

func (p pgxContender) update(ctx context.Context, a *Account) error {
	tag, err := p.pool.Exec(ctx, updateSQL, a.appendValues(nil)...)
	return advance(tag.RowsAffected(), err, a)
}

func (p pgxContender) updateAll(ctx context.Context, accounts []*Account) error {
	return pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, updateArraysSQL, arrays(accounts)...)
		return advance(tag.RowsAffected(), err, accounts...)
	})
}

func (p pgxContender) transfer(ctx context.Context, from, to string) error {
	return pgx.BeginFunc(ctx, p.pool, func(tx pgx.Tx) error {
		rows, err := tx.Query(ctx, lockSQL, from, to)
		pair, err := pgxScan(rows, err, 2)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		tag, err := tx.Exec(ctx, updatePairSQL, values(nil, pair...)...)
		return advance(tag.RowsAffected(), err, pair...)
	})
}

func pgxScan(rows pgx.Rows, err error, expected int) ([]*Account, error) {
	if err != nil {
		return nil, err
	}
	var row Account
	accounts := make([]*Account, 0, expected)
	_, err = pgx.ForEachRow(rows, row.fields(), func() error {
		accounts = append(accounts, clone(&row))
		return nil
	})
	return accounts, err
}
