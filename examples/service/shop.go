package main

import (
	"context"
	"database/sql"
	"errors"
	"net/http"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
)

type shop struct {
	db   *sql.DB
	jobs *river.Client[*sql.Tx]
	mail func(to, text string) error

	store     *repokit.Store
	customers *repokit.Repository[Customer, int64]
	products  *repokit.Repository[Product, int64]
	orders    *repokit.Repository[Order, int64]
}

// openShop migrates the database, and starts the workers. goose, River and repokit all use the one pool.
func openShop(ctx context.Context, db *sql.DB, mail func(to, text string) error) (_ *shop, err error) {
	if err := migrate(ctx, db); err != nil {
		return nil, err
	}
	s := &shop{db: db, mail: mail}
	if s.store, err = repokit.New(ctx, postgres.FromDB(db)); err != nil {
		return nil, err
	}
	err = errors.Join(
		bind(ctx, s.store, "customers", &s.customers),
		bind(ctx, s.store, "products", &s.products),
		bind(ctx, s.store, "orders", &s.orders),
	)
	if err == nil {
		err = s.startWorkers(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.store.Close())
	}
	return s, nil
}

// bind makes the repository of a table, or says how the struct differs from it.
func bind[T any](ctx context.Context, store *repokit.Store, table string, into **repokit.Repository[T, int64]) (err error) {
	*into, err = repokit.For[T, int64](ctx, store, repokit.WithCollection(table), repokit.WithSchema(repokit.SchemaVerify))
	return err
}

func (s *shop) startWorkers(ctx context.Context) (err error) {
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(s.confirmOrder))
	s.jobs, err = river.NewClient(riverdatabasesql.New(s.db), &river.Config{
		Queues:  map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: 4}},
		Workers: workers,
	})
	if err != nil {
		return err
	}
	return s.jobs.Start(ctx)
}

func (s *shop) close(ctx context.Context) error {
	return errors.Join(s.jobs.Stop(ctx), s.store.Close())
}

func (s *shop) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /products", endpoint(http.StatusOK, s.listProducts))
	mux.Handle("POST /customers", endpoint(http.StatusCreated, s.signUp))
	mux.Handle("POST /orders", endpoint(http.StatusCreated, s.placeOrder))
	mux.Handle("POST /vouchers/{code}/orders", endpoint(http.StatusCreated, s.redeemVoucher))
	mux.Handle("GET /sales", endpoint(http.StatusOK, s.reportSales))
	return mux
}
