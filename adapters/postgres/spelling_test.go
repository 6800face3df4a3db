package postgres_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type cell[T any] struct {
	ID int64
	V  T
}

// cells makes a table whose column v has a type, and names it for that.
func cells(t *testing.T, store *repokit.Store, columnType string) repokit.RepositoryOption {
	t.Helper()
	sqltest.Exec(t, store, fmt.Sprintf(`CREATE TABLE "of %s" (id int PRIMARY KEY, v %[1]s)`, columnType))
	return repokit.WithCollection("of " + columnType)
}

func TestTextOnAnotherTypeReadsBackAsWrittenOrIsInvalid(t *testing.T) {
	store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	sqltest.Exec(t, store, "CREATE TYPE mood AS ENUM ('calm')")
	for columnType, texts := range map[string]struct{ kept, refused []string }{
		"date":           {[]string{"2024-01-02"}, []string{"2024-01-02 10:30", "today"}},
		"time(0)":        {[]string{"10:30:00"}, []string{"10:30:00.7", "10:30:00+05"}},
		"time":           {[]string{"10:30:00.000007"}, []string{"10:30:00.0000007"}},
		"inet":           {[]string{"10.0.0.1", "10.0.0.1/8", "2001:db8::1"}, []string{"10.0.0.1/32", "2001:DB8::1"}},
		"cidr":           {[]string{"10.0.0.0/8", "10.0.0.1/32"}, []string{"10.1"}},
		"name":           {[]string{"ann"}, []string{strings.Repeat("n", 64)}},
		"numeric(6,2)[]": {[]string{"{1.01,2.50}", "{}"}, []string{"{1,1.005}"}},
		"varchar(2)[]":   {[]string{"{ab}"}, []string{`{"ab "}`}},
		"real[]":         {[]string{"{0.1}"}, []string{"{1234567.89}"}},
		"float8[]":       {[]string{"{1234567.89}"}, []string{"{0.12345678901234567891}"}},
		"mood[]":         {[]string{"{calm}"}, nil},
	} {
		repository := sqltest.For[cell[string], int64](t, store, cells(t, store, columnType))
		for _, text := range texts.kept {
			written := &cell[string]{V: text}
			require.NoError(t, repository.Add(ctx, written), columnType)
			found, err := repository.Find(ctx, query.Query{Where: query.In("v", text, "other")})
			require.NoError(t, err, columnType)
			assert.Equal(t, []*cell[string]{written}, found, columnType)
		}
		for _, text := range texts.refused {
			assert.ErrorIs(t, repository.Add(ctx, &cell[string]{V: text}), contracts.ErrInvalid, "%s in %s", text, columnType)
		}
	}
}

func TestAFloat32ComparesAndPagesAsItIsRead(t *testing.T) {
	store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	for _, columnType := range []string{"numeric", "float8", "real"} {
		repository := sqltest.For[cell[float32], int64](t, store, cells(t, store, columnType))
		sqltest.Exec(t, store, `INSERT INTO "of `+columnType+`" VALUES (1, 0.10000000149011612), (2, 0.1), (3, 0.10000000149011612), (4, 19.99), (5, 0)`)
		tenth := float32(0.1)
		for want, filter := range []query.Filter{
			query.Gt("v", float32(19.99)), query.Gt("v", tenth), query.Ne("v", tenth), query.Eq("v", tenth), query.In("v", tenth, float32(19.99)),
			query.Le("v", float32(math.MaxFloat32)),
		} {
			n, err := repository.Count(ctx, filter)
			require.NoError(t, err)
			assert.Equal(t, want, n, "%v on %s", filter, columnType)
		}
		for order, want := range map[query.Order][]int64{query.Asc("v"): {5, 1, 2, 3, 4}, query.Desc("v"): {4, 1, 2, 3, 5}} {
			q := query.Query{OrderBy: []query.Order{order}, Limit: 1}
			for _, id := range want {
				page, err := repository.Page(ctx, q)
				require.NoError(t, err)
				require.Len(t, page.Items, 1)
				require.Equal(t, id, page.Items[0].ID, columnType)
				q.After = page.Next
			}
		}
	}
	ddl, err := repokit.DDL[cell[float32], int64](store)
	require.NoError(t, err)
	assert.Contains(t, ddl, `"v" real`, "so that a plain index serves its order")
}

func TestARealIsExactWhereTheServerPrintsItUnlikeGo(t *testing.T) {
	const halfway = 2.12803e8 // between two reals; the server prints the upper as 2.1280301e8
	store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	table := cells(t, store, "real")
	singles, written := sqltest.For[cell[float32], int64](t, store, table), &cell[float32]{V: halfway}
	require.NoError(t, singles.Add(ctx, written))
	read, err := singles.Get(ctx, written.ID)
	require.NoError(t, err)
	assert.Equal(t, written, read)
	assert.ErrorIs(t, sqltest.For[cell[float64], int64](t, store, table).Add(ctx, &cell[float64]{V: halfway}), contracts.ErrInvalid)
}
