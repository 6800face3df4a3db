//go:build cgo

package sqlconn_test

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	_ "github.com/repokit/repokit/adapters/sqlite"
)

func BenchmarkAcquireAndRelease(b *testing.B) {
	pool, _ := newPool(b, sqlconn.PoolOptions{Size: 64})
	for b.Loop() {
		c, err := pool.Acquire(context.Background(), sqlconn.Call{}, nothing)
		if err != nil {
			b.Fatal(err)
		}
		c.Release()
	}
}

func sqliteAccounts(b *testing.B) *repokit.Repository[sqltest.Account, string] {
	store, err := repokit.Open(b.Context(), "sqlite://:memory:")
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, store.Close()) })
	accounts, err := repokit.For[sqltest.Account, string](b.Context(), store)
	require.NoError(b, err)
	return accounts
}

func BenchmarkSQLiteGet(b *testing.B) {
	accounts := sqliteAccounts(b)
	require.NoError(b, accounts.Add(b.Context(), &sqltest.Account{ID: "ann"}))
	for b.Loop() {
		if _, err := accounts.Get(context.Background(), "ann"); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkSQLiteQueuedWriters(b *testing.B) {
	accounts := sqliteAccounts(b)
	var writers atomic.Int64
	b.SetParallelism(8)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		account := &sqltest.Account{ID: strconv.FormatInt(writers.Add(1), 10)}
		err := accounts.Add(context.Background(), account)
		for err == nil && pb.Next() {
			err = accounts.Update(context.Background(), account)
		}
		if err != nil {
			b.Error(err)
		}
	})
}
