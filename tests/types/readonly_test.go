package types_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

type total struct {
	ID  int64
	Sum int64 `repo:"unique"`
}

type totals = repokit.Repository[total, int64]

func refusesWrites(d db, r *totals) {
	d.Helper()
	ctx, row, others := d.Context(), &total{1, 1}, repository[total, int64](d, "other")
	change := func(*total) error { panic("the change function ran") }
	failures := []error{r.Add(ctx, row), r.Update(ctx, row), r.Upsert(ctx, row), r.UpsertBy(ctx, []string{"sum"}, row), r.Delete(ctx, row), r.DeleteByKey(ctx, 1)}
	note := func(_ any, err error) { failures = append(failures, err) }
	note(r.Mutate(ctx, 1, change))
	note(r.MutateWhere(ctx, query.All(), atomically, change))
	note(r.DeleteWhere(ctx, query.All(), atomically))
	note(r.Batch().Add(row).Plan(atomically))
	note(r.Batch().Add(row).Save(ctx, contracts.BatchOptions{}))
	note(d.store.Save(ctx, contracts.BatchOptions{}, others.Batch().Add(&total{}), r.Batch().Add(row)))
	note(repokit.Copy(ctx, r, others))
	for i, err := range failures {
		assert.ErrorIs(d, err, contracts.ErrNotSupported, i)
	}
	n, err := others.Count(ctx, query.All())
	require.NoError(d, err)
	assert.Zero(d, n)
}

func TestReadOnlyCreatesNothingAndRefusesEveryWrite(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		d := open(t, url)
		_, err := repokit.For[total, int64](t.Context(), d.store, repokit.ReadOnly(), repokit.WithSchema(repokit.SchemaExtend))
		require.ErrorIs(t, err, contracts.ErrSchema)
		type plain struct{ ID, Sum int64 }
		writable, r := repository[plain, int64](d, "total"), repository[total, int64](d, "total", repokit.ReadOnly())
		refusesWrites(d, r)
		require.NoError(t, writable.Add(t.Context(), &plain{1, 2}))
		found, err := r.Get(t.Context(), 1)
		require.NoError(t, err)
		assert.Equal(t, &total{1, 2}, found)
	})
}

func TestAViewOpensByItselfAndReadsInATransaction(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		d := open(t, url)
		d.exec("CREATE TABLE sale (id integer, amount integer); INSERT INTO sale VALUES (1, 2), (1, 3), (2, 4)")
		views := map[string]string{"grouped": "VIEW"}
		if strings.HasPrefix(url, "postgres") {
			views["kept"] = "MATERIALIZED VIEW"
		}
		for name, kind := range views {
			d.exec("CREATE " + kind + " " + name + " AS SELECT id, sum(amount) AS sum FROM sale GROUP BY id")
			r, want := repository[total, int64](d, name, repokit.WithSchema(repokit.SchemaExtend)), []*total{{1, 5}, {2, 4}}
			refusesWrites(d, r)
			for _, opts := range []contracts.TxOptions{{}, {Flow: strategy.Flow{strategy.Payment()}}} {
				require.NoError(t, d.store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
					found, err := r.GetMany(ctx, 1, 2)
					require.NoError(t, err)
					assert.Equal(t, want, found)
					page, err := r.Page(ctx, query.Query{Where: query.Gt("sum", 3), Limit: 1})
					require.NoError(t, err)
					assert.Equal(t, want[:1], page.Items)
					_, err = r.Get(ctx, 3)
					require.ErrorIs(t, err, contracts.ErrNotFound)
					n, err := r.Count(ctx, query.Eq("sum", 4))
					assert.Equal(t, 1, n)
					return err
				}))
			}
			assert.ErrorIs(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
				_, err := r.Find(ctx, query.Query{SkipLocked: true})
				return err
			}), contracts.ErrNotSupported)
		}
	})
}

func streamed(d db, r *totals, q query.Query) (all []*total, err error) {
	for row, err := range r.Stream(d.Context(), q) {
		if err != nil {
			return all, err
		}
		all = append(all, row)
	}
	return all, nil
}

func TestNoRowIsLostWhereKeysRepeatOrAreNull(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		const rows = 2100 // more than a stream reads at a time
		d := open(t, url)
		d.exec(`CREATE TABLE log (id integer, sum integer); CREATE VIEW shown AS SELECT * FROM log;
			INSERT INTO log WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 699) SELECT a.i, (a.i + b.i) % 2 FROM n a, n b WHERE b.i < 3`)
		_, err := repokit.For[total, int64](t.Context(), d.store, repokit.WithCollection("log"))
		require.ErrorContains(t, err, "ReadOnly")
		both := []*totals{repository[total, int64](d, "log", repokit.ReadOnly()), repository[total, int64](d, "shown")}
		orders := [][]query.Order{nil, {query.Desc("id")}, {query.Asc("sum")}}
		for _, r := range both {
			for _, order := range orders {
				paged, err := pages(d, r, query.Query{OrderBy: order, Limit: 200})
				require.NoError(t, err)
				assert.Len(t, paged, rows)
				all, err := streamed(d, r, query.Query{OrderBy: order})
				require.NoError(t, err)
				assert.Len(t, all, rows)
			}
			require.NoError(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
				found, err := r.Find(ctx, query.Query{Where: query.Lt("id", 2)})
				assert.Len(t, found, 6)
				return err
			}))
			_, err := r.Get(t.Context(), 7)
			require.ErrorIs(t, err, contracts.ErrSchema)
			_, err = r.Page(t.Context(), query.Query{Limit: 2})
			require.ErrorContains(t, err, "several rows have the key")
		}
		d.exec("INSERT INTO log VALUES (NULL, 0)")
		for _, r := range both {
			for _, order := range orders {
				_, err := pages(d, r, query.Query{OrderBy: order, Limit: 200})
				require.ErrorContains(t, err, `column "id"`)
				_, err = streamed(d, r, query.Query{OrderBy: order})
				require.ErrorContains(t, err, `column "id"`)
			}
		}
	})
}
