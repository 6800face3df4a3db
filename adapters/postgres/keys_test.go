package postgres_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type note struct {
	ID   int16
	Text string
}

func TestAKeyThatATriggerAssignsIsWrittenBackOrNothingIsStored(t *testing.T) {
	for _, key := range []string{"int", "serial"} {
		store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
		sqltest.Exec(t, store, `CREATE SEQUENCE numbers START 2; CREATE TABLE note (id `+key+` PRIMARY KEY, text text);
			CREATE FUNCTION number() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.id := nextval('numbers'); RETURN NEW; END$$;
			CREATE TRIGGER number BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION number()`)
		notes := sqltest.For[note, int16](t, store)
		all := []*note{{Text: "a"}, {Text: "b"}, {Text: "c"}, {Text: "d"}}
		require.NoError(t, notes.Add(ctx, all[0]))
		sqltest.Exec(t, store, "SELECT nextval('numbers')")
		_, err := notes.Batch().Add(all[1:]...).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)

		assert.ErrorIs(t, notes.Add(ctx, &note{ID: 500}), contracts.ErrConstraint)
		assert.ErrorIs(t, notes.Upsert(ctx, &note{ID: all[0].ID}), contracts.ErrConstraint)
		sqltest.Exec(t, store, "SELECT setval('numbers', 40000)")
		assert.ErrorIs(t, notes.Add(ctx, &note{}), contracts.ErrConstraint, "the field cannot hold the key")

		found, err := notes.GetMany(ctx, all[0].ID, all[1].ID, all[2].ID, all[3].ID)
		require.NoError(t, err)
		assert.Equal(t, all, found)
		assert.Equal(t, len(all), sqltest.Scalar[int](t, store, "SELECT count(*) FROM note"))
	}
}

func TestAGeneratedKeyIsTheColumnsDefaultUnlessThatIsConstant(t *testing.T) {
	for key, want := range map[string][]int16{
		"int DEFAULT next_number()":           {100, 101, 102},
		"int DEFAULT nextval('numbers') * 10": {1000, 1010, 1020},
		"numbered":                            {100, 101, 102},
		"bigint DEFAULT 0":                    {1, 2, 3},
		"numeric(9) DEFAULT -1":               {1, 2, 3},
	} {
		store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
		sqltest.Exec(t, store, `CREATE SEQUENCE numbers START 100;
			CREATE FUNCTION next_number() RETURNS bigint LANGUAGE sql AS $$SELECT nextval('numbers')$$;
			CREATE DOMAIN numbered AS int DEFAULT next_number(); CREATE TABLE note (id `+key+` PRIMARY KEY, text text)`)
		notes := sqltest.For[note, int16](t, store)
		var a, b, c note
		require.NoError(t, notes.Add(ctx, &a), key)
		_, err := notes.Batch().Add(&b, &c).Save(ctx, contracts.BatchOptions{})
		require.NoError(t, err, key)
		assert.Equal(t, want, []int16{a.ID, b.ID, c.ID}, key)
	}
}

const events = `CREATE TABLE event (id bigserial, created_at timestamptz, text text, PRIMARY KEY (id, created_at)) PARTITION BY RANGE (created_at);
	CREATE TABLE past PARTITION OF event FOR VALUES FROM (MINVALUE) TO ('2024-01-01Z'); CREATE TABLE recent PARTITION OF event DEFAULT`

func TestATablePartitionedByTimeWorksWithTheTimeInItsKey(t *testing.T) {
	type key struct {
		ID        int64
		CreatedAt time.Time
	}
	type event struct {
		ID        int64     `repo:"key"`
		CreatedAt time.Time `repo:"key"`
		Text      string
	}
	store, ctx := sqltest.Open(t, storetest.Postgres(t)+"&timezone=Asia/Kolkata"), t.Context()
	sqltest.Exec(t, store, events)
	repository := sqltest.For[event, key](t, store)
	at := time.Date(2023, 12, 31, 23, 0, 0, 1000, time.UTC)
	all := []*event{{1, at, "a"}, {1, at.Add(time.Hour), "b"}, {7, at, "c"}}
	require.NoError(t, repository.Add(ctx, all[0]))
	all[0].Text = "changed"
	_, err := repository.Batch().Add(all[1:]...).Upsert(all[:2]...).Update(all...).Save(ctx, sqltest.Atomic)
	require.NoError(t, err)
	found, err := repository.GetMany(ctx, key{1, at}, key{1, at.Add(time.Hour).In(time.FixedZone("", 3600))}, key{7, at})
	require.NoError(t, err)
	assert.Equal(t, all, found)
	q := query.Query{Limit: 1}
	for _, want := range all {
		page, err := repository.Page(ctx, q)
		require.NoError(t, err)
		assert.Equal(t, []*event{want}, page.Items)
		q.After = page.Next
	}
	require.NoError(t, repository.DeleteByKey(ctx, key{1, at}))
	assert.Equal(t, "bc", sqltest.Scalar[string](t, store, "SELECT string_agg(text, '' ORDER BY id) FROM event"))
	assert.Equal(t, 8, sqltest.Scalar[int](t, store, "SELECT nextval('event_id_seq')"))
}

func TestErrSchemaAdvisesNoIndexThatCannotBeMade(t *testing.T) {
	store := sqltest.Open(t, storetest.Postgres(t))
	sqltest.Exec(t, store, events+"; CREATE VIEW shown AS SELECT id FROM event")
	for collection, reason := range map[string]string{"event": "partitioned by (created_at)", "shown": "is a view"} {
		_, err := repokit.For[note, int16](t.Context(), store, repokit.WithCollection(collection), repokit.WithSchema(repokit.SchemaExtend))
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, reason)
		assert.NotContains(t, err.Error(), "mend it with")
	}
}
