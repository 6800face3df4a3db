package main

import (
	"context"
	"errors"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var allOrNothing = contracts.BatchOptions{RequireAtomic: true}

// repokitContender has default options. Unlike the others, its updateAll first
// locks the rows in key order.
type repokitContender struct {
	*repokit.Store
	accounts *repokit.Repository[Account, string]
}

func openRepokit(ctx context.Context, url string, opts ...repokit.Option) (*repokitContender, error) {
	store, err := repokit.Open(ctx, url, opts...)
	if err != nil {
		return nil, err
	}
	accounts, err := repokit.For[Account, string](ctx, store,
		repokit.WithCollection(tableName), repokit.WithSchema(repokit.SchemaVerify))
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return &repokitContender{store, accounts}, nil
}

func (r *repokitContender) get(ctx context.Context, id string) (*Account, error) {
	return r.accounts.Get(ctx, id)
}

func (r *repokitContender) read(ctx context.Context, from string, count int) ([]*Account, error) {
	return r.accounts.Find(ctx, query.Query{Where: query.Ge("id", from), Limit: count})
}

func (r *repokitContender) insert(ctx context.Context, accounts []*Account) error {
	_, err := r.accounts.Batch().Add(accounts...).Save(ctx, allOrNothing)
	return err
}

func (r *repokitContender) update(ctx context.Context, a *Account) error {
	return r.accounts.Update(ctx, a)
}

func (r *repokitContender) updateAll(ctx context.Context, accounts []*Account) error {
	_, err := r.accounts.Batch().Update(accounts...).Save(ctx, allOrNothing)
	return err
}

func (r *repokitContender) transfer(ctx context.Context, from, to string) error {
	_, err := r.accounts.Batch().Mutate(from, withdraw).Mutate(to, deposit).Save(ctx, contracts.BatchOptions{Payment: true})
	return err
}

// openStudy opens repokit on a new table.
func openStudy(ctx context.Context, b *backend, size int, opts ...repokit.Option) (*table, *repokitContender, error) {
	t, err := newTable(ctx, b, size)
	if err != nil {
		return nil, nil, err
	}
	r, err := openRepokit(ctx, b.url, opts...)
	return t, r, err
}
