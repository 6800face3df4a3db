package postgres_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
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
