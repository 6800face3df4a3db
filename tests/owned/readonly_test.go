package owned_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

func TestAReadOnlyColumnThatNothingFillsInStartsAtZero(t *testing.T) {
	type topic struct {
		ID      int64
		Replies int64  `repo:"readonly"`
		Views   int64  `repo:"readonly"`
		Likes   *int64 `repo:"readonly"`
	}
	const table = "CREATE TABLE topic (id integer PRIMARY KEY, replies int NOT NULL, views int, likes int);"
	each(t, table, table+"CREATE TRIGGER other AFTER DELETE ON topic BEGIN SELECT 1; END", table, func(t *testing.T, db database) {
		t.Helper()
		topics := repository[topic, int64](db, "topic")
		require.NoError(t, topics.Add(t.Context(), &topic{ID: 1, Replies: 5, Views: 5, Likes: new(int64)}))
		requireStored(t, topics, &topic{ID: 1})
	})
}

func TestARowWithNothingToSetIsWrittenThoughItsKeyTakesNoValue(t *testing.T) {
	type cart struct {
		ID      int64
		Created time.Time `repo:"created"`
	}
	db := open(t, storetest.Postgres(t), "CREATE TABLE cart (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, created timestamptz)")
	carts, added := repository[cart, int64](db, "cart"), &cart{}
	require.NoError(t, carts.Add(t.Context(), added))
	updated, upserted := &cart{ID: added.ID}, &cart{ID: added.ID}
	require.NoError(t, carts.Update(t.Context(), updated))
	require.NoError(t, carts.Upsert(t.Context(), upserted))
	require.Equal(t, []*cart{added, added}, []*cart{updated, upserted})
	requireStored(t, carts, added)
}

func TestAReadOnlyColumnIsLeftOnlyToATriggerThatMaySetIt(t *testing.T) {
	type topic struct {
		ID    int64
		V     int64 `repo:"readonly"`
		Views int64 `repo:"readonly"`
	}
	for body, want := range map[string]topic{
		"NEW.via := 1; RETURN NEW":                        {1, 0, 0},
		"NEW.V := coalesce(NEW.V, 7); RETURN NEW":         {1, 7, 0},
		"NEW.views := coalesce(NEW.views, 7); RETURN NEW": {1, 0, 7},
		"NEW := fill(NEW); RETURN NEW":                    {1, 8, 9},
		"SELECT * INTO NEW FROM fill(NEW); RETURN NEW":    {1, 8, 9},
		"RETURN fill(NEW)":                                {1, 8, 9},
	} {
		db := open(t, storetest.Postgres(t), `CREATE TABLE topic (id integer PRIMARY KEY, v int NOT NULL, views int, via int);
			CREATE FUNCTION fill(t topic) RETURNS topic LANGUAGE sql AS 'SELECT t.id, coalesce(t.v, 8), coalesce(t.views, 9), 0';
			CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN `+body+`; END';
			CREATE TRIGGER f BEFORE INSERT ON topic FOR EACH ROW EXECUTE FUNCTION f()`)
		topics, added := repository[topic, int64](db, "topic"), &topic{1, 5, 5}
		require.NoError(t, topics.Add(t.Context(), added), body)
		require.Equal(t, want, *added, body)
		requireStored(t, topics, added)
	}
}
