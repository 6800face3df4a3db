package trips_test

import (
	"crypto/rand"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestRowsThatSetDifferentColumnsShareTheirStatements(t *testing.T) {
	type row struct {
		ID         string
		Number     int64
		A, B, C, D int64     `repo:"default"`
		Made       time.Time `repo:"created"`
		Version    int64     `concurrency:"token"`
	}
	direct := storetest.Postgres(t)
	storetest.Exec(t, direct, `CREATE TABLE "row" (id text PRIMARY KEY, number bigserial,
		a int DEFAULT 1, b int DEFAULT 1, c int DEFAULT 1, d int DEFAULT 1, made timestamptz, version int8)`)
	address, err := url.Parse(direct)
	require.NoError(t, err)
	relay, ctx := proxy.Start(t, address.Host), t.Context()
	address.Host = relay.Address()
	store, err := repokit.Open(ctx, address.String(), repokit.WithLockTimeout(time.Hour))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	rows, err := repokit.For[row, string](ctx, store)
	require.NoError(t, err)

	vary := func(r *row, bits int64) *row {
		r.A, r.B, r.C, r.D = r.A+bits&1, r.B+bits&2, r.C+bits&4, r.D+bits&8
		return r
	}
	varied := func() (all []*row) {
		for i := range int64(480) {
			all = append(all, vary(&row{ID: rand.Text()}, i))
		}
		return all
	}
	for _, opts := range []contracts.BatchOptions{{RequireAtomic: true}, {}} {
		assert.LessOrEqual(t, count(t, relay, func() error {
			_, err := rows.Batch().Add(varied()...).Save(ctx, opts)
			return err
		}), 8, "adding")
		assert.LessOrEqual(t, count(t, relay, func() error {
			_, err := rows.Batch().Upsert(varied()...).Save(ctx, opts)
			return err
		}), 16+10, "upserting takes a statement for each set of columns")
		assert.LessOrEqual(t, count(t, relay, func() error {
			_, err := rows.MutateWhere(ctx, query.Le("number", 480), opts, func(r *row) error {
				vary(r, r.Number)
				return nil
			})
			return err
		}), 8, "mutating")
	}
	one := &row{}
	assert.Equal(t, 1, count(t, relay, func() error {
		*one = row{}
		return rows.Add(ctx, one)
	}), "an add")
	assert.Equal(t, 1, count(t, relay, func() error { return rows.Update(ctx, one) }), "an update")
}
