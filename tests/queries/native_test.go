package queries_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type row[V any] struct {
	ID    string
	Value *V
}

func (r row[V]) key() string { return r.ID }

// fill makes a table whose key is collated, with a row for each of some SQL values and three for NULL.
func fill(t *testing.T, store *repokit.Store, table, columnType, values string) {
	t.Helper()
	var rows []string
	for i, value := range strings.Split("NULL, "+values+", NULL, NULL", ", ") {
		rows = append(rows, fmt.Sprintf("('%c%d', %s)", "aBcD"[i%4], i, value))
	}
	exec(t, store, "CREATE TABLE "+table+" (id text COLLATE nocase PRIMARY KEY, value "+columnType+")", "INSERT INTO "+table+" VALUES "+strings.Join(rows, ", "))
}

// sortsAsSQL checks both directions against the database's own answer, without locks and with them.
func sortsAsSQL[V any](t *testing.T, store *repokit.Store, table string) {
	t.Helper()
	rows := collection[row[V], string](t, store, table, native)
	for direction, order := range map[string]query.Order{"ASC": query.Asc("value"), "DESC": query.Desc("value")} {
		want, q := keysBySQL(t, store, "SELECT id FROM "+table+" ORDER BY value "+direction+", id"), query.Query{OrderBy: []query.Order{order}}
		readsAs(t.Context(), t, want, rows, q)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			readsAs(ctx, t, want, rows, q)
			return nil
		}))
	}
}

const names = "'ann', 'Bob', 'ANN', 'bob', 'Émile', 'emile', 'Ann', 'zoe', '_x', 'Zoe'"

func TestNativeOrderIsTheColumnsOnPostgres(t *testing.T) {
	store := open(t, collatedPostgres(t))
	exec(t, store, "CREATE TYPE size AS ENUM ('small', 'medium', 'large')", "CREATE DOMAIN fit AS size", "CREATE DOMAIN email AS ext.citext")
	for i, column := range [][2]string{
		{`text COLLATE "und-x-icu"`, names}, {"varchar(9) COLLATE nocase", names}, {"char(9) COLLATE nocase", names}, {"ext.citext", names}, {"email", names},
		{"size", "'large', 'small', 'medium', 'small'"}, {"fit", "'large', 'small', 'medium', 'small'"},
		{"inet", "'10.0.0.9', '10.0.0.10', '9.0.0.0/8', '::1'"}, {"interval", "'1 day', '24 hours', '9 hours', '10 hours'"},
	} {
		t.Run(column[0], func(t *testing.T) {
			table := fmt.Sprint("t", i)
			fill(t, store, table, column[0], column[1])
			if i%2 == 0 {
				exec(t, store, "CREATE INDEX ON "+table+" (value)")
			}
			sortsAsSQL[string](t, store, table)
		})
	}
	for i, index := range []string{"value", "value, id", "value NULLS FIRST, id", "value DESC NULLS LAST"} {
		t.Run("index on "+index, func(t *testing.T) {
			table := fmt.Sprint("indexed", i)
			fill(t, store, table, "real", "0.1, 0.7, 0.1, -3")
			exec(t, store, "CREATE INDEX ON "+table+" ("+index+")")
			sortsAsSQL[float64](t, store, table)
		})
	}
}

func TestNativeOrderIsTheColumnsOnMySQL(t *testing.T) {
	store := open(t, storetest.MySQL(t))
	for i, column := range [][2]string{
		{"varchar(9), KEY (value)", names + ", 'ann '"}, {"char(9) CHARACTER SET latin1", names}, {"text", names}, {"varchar(9) COLLATE utf8mb4_bin", names + ", 'ann '"},
		{"enum('small', 'medium', 'large'), KEY (value)", "'large', 'small', 'medium', 'small'"}, {"time", "'100:00:00', '20:00:00', '-01:00:00'"},
	} {
		fill(t, store, fmt.Sprint("t", i), column[0], column[1])
		sortsAsSQL[string](t, store, fmt.Sprint("t", i))
	}
	sizes := collection[row[string], string](t, store, "t4", native)
	readsAs(t.Context(), t, []string{"B1"}, sizes, query.Query{Where: query.Gt("value", "medium")})
	readsAs(t.Context(), t, []string{}, sizes, query.Query{Where: query.Eq("value", "huge")})
	require.ErrorIs(t, errorOf(sizes.Count(t.Context(), query.Gt("value", "huge"))), contracts.ErrInvalid)
}

func TestNativeOrderIsTheColumnsOnSQLite(t *testing.T) {
	store := open(t, storetest.SQLite(t))
	for i, columnType := range []string{"TEXT COLLATE NOCASE", "COLLATE NOCASE", "STRING COLLATE NOCASE", "TEXT COLLATE RTRIM"} {
		fill(t, store, fmt.Sprint("t", i), columnType, names+", 'ann '")
		sortsAsSQL[string](t, store, fmt.Sprint("t", i))
	}
	for i, times := range []string{
		"'2024-05-01T10:00:00Z', '2024-04-01T10:00:00Z', '2024-05-01T10:00:00Z'",
		"'2024-05-01 10:00:00.000000002+02:00', '2024-05-01 10:00:00.000000001+02:00', '2024-05-01 10:00:00.000000001+02:00'",
		"1714557600, 1614557600, 1714557600",
	} {
		fill(t, store, fmt.Sprint("times", i), "DATETIME", times)
		sortsAsSQL[time.Time](t, store, fmt.Sprint("times", i))
	}
}

func TestANativeCursorOnSQLiteTimesOutlivesItsRow(t *testing.T) {
	store := open(t, storetest.SQLite(t))
	fill(t, store, "event", "DATETIME", "'2024-05-01T10:00:00Z', '2024-05-01T10:00:00Z', '2024-05-01T09:00:00Z'")
	events := collection[row[time.Time], string](t, store, "event", native)
	q := query.Query{OrderBy: []query.Order{query.Desc("value")}, Limit: 1}
	page, err := events.Page(t.Context(), q)
	require.NoError(t, err)
	require.NoError(t, events.Delete(t.Context(), page.Items[0]))
	q.After, q.Limit = page.Next, 2
	rest, err := events.Find(t.Context(), q)
	require.NoError(t, err)
	require.Equal(t, []string{"c2", "D3"}, keysOf(rest))
}

// comparesWithoutCase checks the filters on a column that holds the names.
func comparesWithoutCase(t *testing.T, store *repokit.Store, table string) {
	t.Helper()
	rows, exact := collection[row[string], string](t, store, table, native), collection[row[string], string](t, store, table)
	for _, test := range []struct {
		where         query.Filter
		native, exact int
	}{
		{query.Eq("value", "aNN"), 3, 0},
		{query.Eq("value", "ann"), 3, 1},
		{query.In("value", "ann", "BOB"), 5, 1},
		{query.Ne("value", "ann"), 10, 12},
		{query.And(query.Ge("value", "B"), query.Lt("value", "C")), 2, 1},
		{query.HasPrefix("value", "A"), 2, 2},
		{query.Eq("id", "b1"), 1, 0},
	} {
		for r, want := range map[*repokit.Repository[row[string], string]]int{rows: test.native, exact: test.exact} {
			n, err := r.Count(t.Context(), test.where)
			require.NoError(t, err)
			require.Equal(t, want, n, "%v, natively: %v", test.where, r == rows)
		}
	}
	require.ErrorIs(t, errorOf(rows.Get(t.Context(), "b1")), contracts.ErrNotFound, "a key stays exact")

	for _, opts := range []contracts.BatchOptions{{}, {RequireAtomic: true}} {
		result, err := rows.MutateWhere(t.Context(), query.Eq("value", "BOB"), opts, func(r *row[string]) error {
			r.Value = new(strings.ToLower(*r.Value))
			return nil
		})
		require.NoError(t, err)
		require.Zero(t, result.Skipped)
	}
	result, err := rows.DeleteWhere(t.Context(), query.Eq("value", "BOB"), contracts.BatchOptions{})
	require.NoError(t, err)
	require.Equal(t, 2, result.Deleted)
}

func TestNativeFiltersCompareAsTheColumnDoes(t *testing.T) {
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		fill(t, store, "collated", "text COLLATE nocase", names)
		comparesWithoutCase(t, store, "collated")
		if store.Capabilities().Adapter != "postgres" {
			return
		}
		fill(t, store, "folded", "ext.citext", names)
		comparesWithoutCase(t, store, "folded")

		exec(t, store, "CREATE TYPE size AS ENUM ('small', 'large')")
		fill(t, store, "sized", "size", "'large', 'small'")
		sizes := collection[row[string], string](t, store, "sized", native)
		exec(t, store, "ALTER TYPE size ADD VALUE 'medium' BEFORE 'large'")
		readsAs(t.Context(), t, []string{"B1"}, sizes, query.Query{Where: query.Gt("value", "medium")})
		readsAs(t.Context(), t, []string{}, sizes, query.Query{Where: query.Eq("value", "huge")})
		require.ErrorIs(t, errorOf(sizes.Count(t.Context(), query.Gt("value", "huge"))), contracts.ErrInvalid)
	})
}

func TestKeysThatTheirColumnTakesForEqualComeOnceEach(t *testing.T) {
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		exact := map[string]string{
			"sqlite": "CREATE UNIQUE INDEX exact ON twin (id COLLATE BINARY)", "postgres": `CREATE UNIQUE INDEX exact ON twin (id COLLATE "C")`,
			"mysql": "ALTER TABLE twin ADD repokit_digest_id BINARY(32) AS (UNHEX(SHA2(id, 256))) STORED, ADD UNIQUE (id, repokit_digest_id)",
		}[store.Capabilities().Adapter]
		exec(t, store, "CREATE TABLE twin (id text COLLATE nocase NOT NULL, value int)", exact,
			"INSERT INTO twin (id, value) VALUES ('b', 1), ('a', 1), ('B', 1), ('A', 1), ('c', NULL), ('C', NULL)")
		twins := collection[row[int], string](t, store, "twin", native)
		readsAs(t.Context(), t, strings.Fields("A a B b C c"), twins, query.Query{})
		readsAs(t.Context(), t, strings.Fields("c C b B a A"), twins, query.Query{OrderBy: []query.Order{query.Desc("id")}})
		readsAs(t.Context(), t, strings.Fields("A a B b"), twins, query.Query{Where: query.Eq("value", 1), OrderBy: []query.Order{query.Desc("value")}})

		exec(t, store, "CREATE VIEW seen AS SELECT * FROM twin")
		readsAs(t.Context(), t, strings.Fields("A a B b C c"), collection[row[int], string](t, store, "seen", native), query.Query{})
		readsAs(t.Context(), t, strings.Fields("A B C a b c"), collection[row[int], string](t, store, "seen"), query.Query{})
	})
}

func TestALongStreamByACollatedKeyGivesEachRowOnce(t *testing.T) {
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		exec(t, store, "CREATE TABLE many (id text COLLATE nocase PRIMARY KEY, value int)")
		rows := collection[row[int], string](t, store, "many", native)
		batch := rows.Batch()
		for i := range 4500 {
			batch.Add(&row[int]{ID: fmt.Sprintf("%c%d", "aBcDeZ"[i%6], i)})
		}
		require.NoError(t, errorOf(batch.Save(t.Context(), contracts.BatchOptions{})))
		for direction, order := range map[string]query.Order{"ASC": query.Asc("id"), "DESC": query.Desc("id")} {
			var found []*row[int]
			for r, err := range rows.Stream(t.Context(), query.Query{OrderBy: []query.Order{order}}) {
				require.NoError(t, err)
				found = append(found, r)
			}
			require.Equal(t, keysBySQL(t, store, "SELECT id FROM many ORDER BY id "+direction), keysOf(found))
		}
	})
}

func TestACursorServesOnlyItsOwnKindOfComparison(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store := open(t, url)
		rows, exact := collection[row[int], string](t, store, "item", native), collection[row[int], string](t, store, "item")
		require.NoError(t, errorOf(rows.Batch().Add(&row[int]{ID: "a"}, &row[int]{"b", new(1)}).Save(t.Context(), contracts.BatchOptions{})))
		for from, to := range map[*repokit.Repository[row[int], string]]*repokit.Repository[row[int], string]{rows: exact, exact: rows} {
			q := query.Query{OrderBy: []query.Order{query.Asc("value")}, Limit: 1}
			page, err := from.Page(t.Context(), q)
			require.NoError(t, err)
			q.After = page.Next
			if page, err = to.Page(t.Context(), q); store.Capabilities().Adapter == "json" {
				require.NoError(t, err)
				require.Equal(t, []string{"b"}, keysOf(page.Items))
			} else {
				require.ErrorIs(t, err, contracts.ErrInvalid)
			}
		}
	})
}
