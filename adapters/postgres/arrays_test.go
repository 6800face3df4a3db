package postgres_test

import (
	"encoding/json"
	"testing"

	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// checkFound stores the values, and looks for each, alone and together with one that the column may not take.
func checkFound[V any](t *testing.T, store *repokit.Store, columnType string, absent V, values ...V) {
	t.Helper()
	ctx, repository := t.Context(), sqltest.For[cell[V], int64](t, store, cells(t, store, columnType))
	batch := repository.Batch()
	for i, v := range values {
		batch.Add(&cell[V]{int64(i + 1), v})
	}
	_, err := batch.Save(ctx, sqltest.Atomic)
	require.NoError(t, err, columnType)
	count := func(filter query.Filter) int {
		n, err := repository.Count(ctx, filter)
		require.NoError(t, err, "%v on %s", filter, columnType)
		return n
	}
	for _, v := range values {
		assert.Equal(t, 1, count(query.Eq("v", v)), "%v on %s", v, columnType)
		assert.Equal(t, 1, count(query.In("v", v, absent)), "%v on %s", v, columnType)
		assert.Equal(t, len(values)-1, count(query.Ne("v", v)), "%v on %s", v, columnType)
	}
	assert.Equal(t, len(values), count(query.In("v", values)), columnType)
	result, err := repository.DeleteWhere(ctx, query.NotIn("v", values[0], absent), sqltest.Atomic)
	require.NoError(t, err, columnType)
	assert.Equal(t, len(values)-1, result.Deleted, columnType)
}

func TestAValueThatTheServerRespellsIsFoundAsItWasWritten(t *testing.T) {
	store := sqltest.Open(t, storetest.Postgres(t))
	sqltest.Exec(t, store, "CREATE TYPE diet AS ENUM ('vegan', 'no nuts')")
	type texts = pq.StringArray
	for _, columnType := range []string{"text[]", "varchar(9)[]"} {
		checkFound(t, store, columnType, texts{"Vegan"}, texts{"vegan"}, texts{}, texts{""}, texts{"NULL"}, texts{"a,b"}, texts{"a", "b"}, texts{`"\ {`})
	}
	checkFound(t, store, "diet[]", texts{"unknown"}, texts{"vegan"}, texts{"vegan", "no nuts"})
	checkFound(t, store, "uuid[]", texts{"none"}, texts{"0a000000-0000-0000-0000-000000000000"}, texts{})
	checkFound(t, store, "json[]", texts{"{"}, texts{"1"}, texts{`{"a":1}`})
	checkFound(t, store, "jsonb[]", texts{"{"}, texts{"1"}, texts{`{"a":1}`})
	checkFound(t, store, "numeric(6,2)[]", texts{"x"}, texts{"1.5"}, texts{"15"})
	checkFound(t, store, "int2[]", pq.Int64Array{1 << 20}, pq.Int64Array{1, 2}, pq.Int64Array{12})
	checkFound(t, store, "float8[]", pq.Float64Array{2}, pq.Float64Array{1e20}, pq.Float64Array{1e-7, 0.1})
	checkFound(t, store, "bool[]", pq.BoolArray{}, pq.BoolArray{true}, pq.BoolArray{true, false})
	checkFound(t, store, "int4[]", "{", "{1, 2}", "{1,NULL}", "{{1},{2}}")
	checkFound(t, store, "jsonb", json.RawMessage("{"), json.RawMessage(`{"b":1,"a":2}`), json.RawMessage("[1,2]"))
	checkFound(t, store, "inet", "::102:304", "::1.2.3.4", "::ffff:1.2.3.4", "1.2.3.4", "::1.2.3.4/120")
	checkFound(t, store, "cidr", "::102:304/128", "::1.2.3.4/128", "10.0.0.0/8")
}

func TestARowThatIsReadAgainStillMatchesAsTheServerCompares(t *testing.T) {
	type dish struct {
		ID      int
		Tags    pq.StringArray
		Marked  bool
		Version int `concurrency:"token"`
	}
	store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	sqltest.Exec(t, store, `CREATE TABLE dish (id int PRIMARY KEY, tags text[], marked bool DEFAULT false, version int DEFAULT 1);
		INSERT INTO dish SELECT n, '{vegan}' FROM generate_series(1, 4) n;
		CREATE FUNCTION retag() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
			UPDATE dish SET tags = CASE id WHEN 3 THEN '{raw}'::text[] ELSE '{meat}' END WHERE id > 2; RETURN NULL; END$$;
		CREATE TRIGGER retag AFTER UPDATE ON dish FOR EACH ROW WHEN (new.id = 1) EXECUTE FUNCTION retag()`)
	meatless := query.In("tags", pq.StringArray{"vegan"}, pq.StringArray{"raw"})
	_, err := sqltest.For[dish, int](t, store).MutateWhere(ctx, meatless, sqltest.Atomic, func(d *dish) error {
		d.Marked = true
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, "123", sqltest.Scalar[string](t, store, "SELECT string_agg(id::text, '' ORDER BY id) FROM dish WHERE marked"))
}
