// Package sqltest holds what the tests of the SQL adapters share.
package sqltest

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// Account is an ordinary entity.
type Account struct {
	ID      string
	Balance int64
	Version int64 `concurrency:"token"`
}

// Atomic asks for an all-or-nothing batch.
var Atomic = contracts.BatchOptions{RequireAtomic: true}

// Open opens a store until the test ends.
func Open(t *testing.T, url string, opts ...repokit.Option) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

// For returns a repository.
func For[T any, K comparable](t *testing.T, store *repokit.Store, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	t.Helper()
	repository, err := repokit.For[T, K](t.Context(), store, opts...)
	require.NoError(t, err)
	return repository
}

// Accounts returns a repository that holds an account for each key.
func Accounts(t *testing.T, store *repokit.Store, keys ...string) *repokit.Repository[Account, string] {
	t.Helper()
	accounts := For[Account, string](t, store)
	batch := accounts.Batch()
	for _, key := range keys {
		batch.Add(&Account{ID: key})
	}
	_, err := batch.Save(t.Context(), Atomic)
	require.NoError(t, err)
	return accounts
}

// Deposit adds 1 to the balance.
func Deposit(account *Account) error {
	account.Balance++
	return nil
}

// Try runs SQL, in the transaction of ctx if it has one.
func Try(ctx context.Context, store *repokit.Store, sql string, args ...any) error {
	return store.SQL(ctx, func(db contracts.DBTX) error {
		_, err := db.ExecContext(ctx, sql, args...)
		return err
	})
}

// Exec runs SQL that must succeed.
func Exec(t *testing.T, store *repokit.Store, sql string, args ...any) {
	t.Helper()
	require.NoError(t, Try(t.Context(), store, sql, args...))
}

// Scalar returns the one value of a query.
func Scalar[T any](t *testing.T, store *repokit.Store, sql string, args ...any) (value T) {
	t.Helper()
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
		return db.QueryRowContext(t.Context(), sql, args...).Scan(&value)
	}))
	return value
}

// Hold runs work in a transaction, and keeps that open until release is called or the test ends.
func Hold(t *testing.T, store *repokit.Store, work func(context.Context) error) (release func()) {
	t.Helper()
	held, done := make(chan error, 2), make(chan struct{})
	released, end := context.WithCancel(t.Context())
	go func() {
		defer close(done)
		held <- store.Transact(context.Background(), func(ctx context.Context) error {
			held <- work(ctx)
			<-released.Done()
			return nil
		})
	}()
	release = func() {
		end()
		<-done
	}
	t.Cleanup(release)
	require.NoError(t, <-held)
	return release
}

// Failed returns the indexes of a batch's failures.
func Failed(result contracts.BatchResult) (indexes []int) {
	for _, failure := range result.Failures {
		indexes = append(indexes, failure.Index)
	}
	return indexes
}
