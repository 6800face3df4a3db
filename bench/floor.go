package main

import (
	"context"
	"database/sql"
	"errors"
	"slices"
)

// floorContender is what the floors share: hand-written database/sql code
// on repokit's drivers, with prepared statements, scanning straight into fields.
type floorContender struct {
	*pool
	reads
}

type (
	postgresFloor struct{ floorContender }
	sqliteFloor   struct{ floorContender }
)

func openFloor(_ context.Context, b *backend) (contender, error) {
	db, err := b.open()
	if err != nil {
		return nil, err
	}
	return b.floor(floorContender{&pool{db: db, turns: make(chan struct{}, b.connections())}, readsOf(b)}), nil
}

func (f floorContender) get(ctx context.Context, id string) (*Account, error) {
	a := new(Account)
	return a, f.with(ctx, func(c *conn) error {
		stmt, err := c.prepared(ctx, f.getSQL)
		if err != nil {
			return err
		}
		return stmt.QueryRowContext(ctx, id).Scan(a.fields()...)
	})
}

func (f floorContender) read(ctx context.Context, from string, count int) (accounts []*Account, err error) {
	err = f.with(ctx, func(c *conn) error {
		accounts, err = c.query(ctx, count, readSQL(f.fromSQL, count), from)
		return err
	})
	return accounts, err
}

func (f postgresFloor) insert(ctx context.Context, accounts []*Account) error {
	return f.with(ctx, func(c *conn) error {
		_, err := c.exec(ctx, insertArraysSQL, arrayLiterals(accounts)...)
		return err
	})
}

func (f postgresFloor) update(ctx context.Context, a *Account) error {
	return f.with(ctx, func(c *conn) error { return c.update(ctx, updateSQL, a.appendValues(nil), a) })
}

func (f postgresFloor) updateAll(ctx context.Context, accounts []*Account) error {
	return f.transact(ctx, "BEGIN", func(c *conn) error {
		return c.update(ctx, updateArraysSQL, arrayLiterals(accounts), accounts...)
	})
}

func (f postgresFloor) transfer(ctx context.Context, from, to string) error {
	return f.transact(ctx, "BEGIN", func(c *conn) error {
		pair, err := c.query(ctx, 2, lockSQL, from, to)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return c.update(ctx, updatePairSQL, values(nil, pair...), pair...)
	})
}

func (f sqliteFloor) insert(ctx context.Context, accounts []*Account) error {
	return f.transact(ctx, "BEGIN IMMEDIATE", func(c *conn) error {
		var args []any
		for chunk := range slices.Chunk(accounts, sqliteChunk) {
			args = values(args[:0], chunk...)
			if _, err := c.exec(ctx, sqliteInsertSQL(len(chunk)), args...); err != nil {
				return err
			}
		}
		return nil
	})
}

func (f sqliteFloor) update(ctx context.Context, a *Account) error {
	return f.with(ctx, func(c *conn) error { return updateEach(ctx, c, a) })
}

func (f sqliteFloor) updateAll(ctx context.Context, accounts []*Account) error {
	return f.transact(ctx, "BEGIN IMMEDIATE", func(c *conn) error { return updateEach(ctx, c, accounts...) })
}

func (f sqliteFloor) transfer(ctx context.Context, from, to string) error {
	return f.transact(ctx, "BEGIN IMMEDIATE", func(c *conn) error {
		pair, err := c.query(ctx, 2, pairSQL, from, to)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		return updateEach(ctx, c, pair...)
	})
}

func updateEach(ctx context.Context, c *conn, accounts ...*Account) error {
	args := make([]any, 0, 7)
	for _, a := range accounts {
		if err := c.update(ctx, sqliteUpdateSQL, a.appendValues(args), a); err != nil {
			return err
		}
	}
	return nil
}

func scanAccounts(rows *sql.Rows, expected int) ([]*Account, error) {
	defer rows.Close()
	var row Account
	fields, accounts := row.fields(), make([]*Account, 0, expected)
	for rows.Next() {
		if err := rows.Scan(fields...); err != nil {
			return nil, err
		}
		accounts = append(accounts, clone(&row))
	}
	return accounts, rows.Err()
}
