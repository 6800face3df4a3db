package sharing

import (
	"context"
	"database/sql"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// BenchmarkSharing sets Select beside Find for 1,000 rows, and Lend and Join beside a plain transaction.
func BenchmarkSharing(b *testing.B) {
	ctx, url := b.Context(), storetest.Postgres(b)
	store, err := repokit.Open(ctx, url)
	require.NoError(b, err)
	defer func() { require.NoError(b, store.Close()) }()
	items, err := repokit.For[Item, int64](ctx, store)
	require.NoError(b, err)
	batch, db := items.Batch(), openPool(b, "postgres", url)
	for i := range 1000 {
		batch.Add(&Item{Name: strconv.Itoa(i)})
	}
	_, err = store.Save(ctx, contracts.BatchOptions{}, batch)
	require.NoError(b, err)

	run := func(name string, call func() error) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, call())
			}
		})
	}
	get := func(ctx context.Context) error {
		_, err := items.Get(ctx, 1)
		return err
	}
	run("Find", func() error {
		_, err := items.Find(ctx, query.Query{})
		return err
	})
	run("Select", func() error {
		_, err := repokit.Select[Item](ctx, store, "SELECT * FROM item ORDER BY id")
		return err
	})
	run("Transact", func() error { return store.Transact(ctx, get) })
	run("Lend", func() error {
		return store.Transact(ctx, func(ctx context.Context) error {
			return repokit.Lend(ctx, store, func(tx *sql.Tx) error { return tx.QueryRow("SELECT name FROM item WHERE id = 1").Scan(new(string)) })
		})
	})
	run("Join", func() error {
		tx, err := db.Begin()
		if err == nil {
			err = store.Join(ctx, tx, get)
		}
		if err != nil {
			return err
		}
		return tx.Commit()
	})
}
