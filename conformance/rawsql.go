package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// The statements here have no parameters and no quoted names, which dialects spell differently.
var rawSQLRules = []rule{
	{text: "raw SQL and repositories see each other's writes", with: features{rawSQL}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		tickets.add(&ticket{ID: 1}, &ticket{ID: 2})
		require.Equal(t, 2, countBySQL(t.ctx, t, tickets.name))
		require.NoError(t, execSQL(t.ctx, t, "UPDATE "+tickets.name+" SET title = 'raw' WHERE id = 2"))
		tickets.holds(ticket{ID: 1}, ticket{2, "raw"})
		require.ErrorIs(t, t.store.SQL(t.ctx, func(contracts.DBTX) error { return errRefused }), errRefused)
	}},
	{text: "DDL makes a collection that fits or is ErrNotSupported", with: features{rawSQL}, check: func(t *trial) {
		statements, err := repokit.DDL[member, string](t.store, repokit.WithCollection("member"+t.suffix))
		if _, ok := t.adapter.(adapters.DDLWriter); !ok {
			notSupported(t, err)
			return
		}
		require.NoError(t, err)
		require.NoError(t, execSQL(t.ctx, t, statements))
		members := collectionOf[member, string](t, "member", verify)
		members.add(&member{"a", "x"})
		require.ErrorIs(t, members.Add(t.ctx, &member{"b", "x"}), contracts.ErrDuplicate)
	}},
	{text: "raw SQL in a transaction commits and rolls back with it", with: features{rawSQL, atomicBatch}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		for _, end := range []error{errRefused, nil} {
			tickets.holds()
			require.ErrorIs(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
				require.NoError(t, tickets.Add(ctx, &ticket{ID: 1}))
				require.NoError(t, execSQL(ctx, t, "INSERT INTO "+tickets.name+" (id, title) VALUES (2, 'raw')"))
				require.Equal(t, 2, countBySQL(ctx, t, tickets.name))
				require.NoError(t, errorOf(tickets.Get(ctx, 2)))
				return end
			}), end)
		}
		tickets.holds(ticket{ID: 1}, ticket{2, "raw"})
	}},
	{text: "an ignored failure of raw SQL dooms a transaction", with: features{rawSQL, atomicBatch}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		require.Error(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
			require.NoError(t, tickets.Add(ctx, &ticket{ID: 1}))
			return t.store.SQL(ctx, func(db contracts.DBTX) error {
				require.Error(t, errorOf(db.ExecContext(ctx, "INSERT INTO "+tickets.name+" (id, title) VALUES (1, 'raw')")))
				return nil
			})
		}))
		tickets.holds()
	}},
	{text: "a nested transaction undoes the raw SQL that fails in it, however that is sent", with: features{rawSQL, atomicBatch}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		insert := "INSERT INTO " + tickets.name + " (id, title) VALUES (2, 'raw')"
		for name, twice := range map[string]func(context.Context, contracts.DBTX){
			"directly": func(ctx context.Context, db contracts.DBTX) {
				require.NoError(t, errorOf(db.ExecContext(ctx, insert)))
				require.Error(t, errorOf(db.ExecContext(ctx, insert)))
			},
			"prepared": func(ctx context.Context, db contracts.DBTX) {
				prepared, err := db.PrepareContext(ctx, insert)
				require.NoError(t, err)
				defer func() { require.NoError(t, prepared.Close()) }()
				require.NoError(t, errorOf(prepared.ExecContext(ctx)))
				require.Error(t, errorOf(prepared.ExecContext(ctx)))
			},
		} {
			t.transact(func(ctx context.Context) error {
				require.NoError(t, tickets.Upsert(ctx, &ticket{1, name}))
				return t.store.SQL(ctx, func(lentOutside contracts.DBTX) error {
					require.Error(t, t.store.Transact(ctx, func(ctx context.Context) error {
						twice(ctx, lentOutside)
						return nil
					}), name)
					return nil
				})
			})
			tickets.holds(ticket{1, name})
		}
	}},
	{text: "raw SQL cannot write in a read-only transaction", with: features{rawSQL, atomicBatch}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		tickets.add(&ticket{ID: 1})
		rename := "UPDATE " + tickets.name + " SET title = 'raw'"
		readOnly := contracts.TxOptions{Flow: strategy.Flow{strategy.Read(tickets.name)}}
		require.ErrorIs(t, t.store.TransactWith(t.ctx, readOnly, func(ctx context.Context) error { return execSQL(ctx, t, rename) }), contracts.ErrInvalid)
		tickets.holds(ticket{ID: 1})
		require.NoError(t, execSQL(t.ctx, t, rename), "the connection's next user may write")
	}},
	{text: "rows that raw SQL leaves open do not break the transaction", with: features{rawSQL, atomicBatch}, check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		tickets.add(&ticket{ID: 1}, &ticket{ID: 2})
		t.transact(func(ctx context.Context) error {
			require.NoError(t, t.store.SQL(ctx, func(db contracts.DBTX) error {
				return errorOf(db.QueryContext(ctx, "SELECT id FROM "+tickets.name))
			}))
			return tickets.DeleteByKey(ctx, 1)
		})
		tickets.holds(ticket{ID: 2})
	}},
}

func execSQL(ctx context.Context, t *trial, statement string) error {
	return t.store.SQL(ctx, func(db contracts.DBTX) error { return errorOf(db.ExecContext(ctx, statement)) })
}

func countBySQL(ctx context.Context, t *trial, table string) int {
	t.Helper()
	var n int
	require.NoError(t, t.store.SQL(ctx, func(db contracts.DBTX) error {
		return db.QueryRowContext(ctx, "SELECT COUNT(*) FROM "+table).Scan(&n)
	}))
	return n
}
