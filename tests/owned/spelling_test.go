package owned_test

import (
	"context"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func (db database) texts(sql string) []string {
	db.t.Helper()
	found, err := repokit.Select[string](db.t.Context(), db.Store, sql)
	require.NoError(db.t, err)
	return found
}

func TestAnEmptySQLiteColumnIsSpelledAsItsDefault(t *testing.T) {
	type visit struct {
		ID                                  uuid.UUID `repo:"key,default"`
		Open                                bool      `repo:"default"`
		ISO, Millis, Seconds, Marked, Alien time.Time
	}
	db := open(t, storetest.SQLite(t), `CREATE TABLE visit (
		id TEXT PRIMARY KEY DEFAULT (lower(hex(randomblob(16)))), open BOOLEAN DEFAULT 't',
		iso TEXT DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')), millis INTEGER DEFAULT (round(unixepoch('subsec') * 1000)),
		seconds DATETIME DEFAULT (strftime('%s', 'now')), marked DATETIME DEFAULT 0, alien DATETIME DEFAULT (''))`)
	visits := repository[visit, uuid.UUID](db, "visit")
	at := time.Date(2024, 3, 2, 10, 0, 0, 500e6, time.UTC)
	given, left := &visit{uuid.New(), true, at, at, at, at, at}, &visit{Marked: at, Alien: at}
	require.NoError(t, visits.Add(t.Context(), given))
	assert.Equal(t, []string{"32 t 2024-03-02T10:00:00.500Z 1709373600500 1709373600 2024-03-02 10:00:00.5 2024-03-02 10:00:00.5"},
		db.texts("SELECT concat_ws(' ', length(id), open, iso, millis, seconds, marked, alien) FROM visit"))

	require.NoError(t, visits.Add(t.Context(), left))
	requireStored(t, visits, given, left)
	n, err := visits.Count(t.Context(), query.And(query.Eq("id", left.ID), query.Eq("open", true)))
	require.NoError(t, err)
	assert.EqualValues(t, 1, n)
}

func TestAnEmptySQLiteColumnSpellsAUUIDAsTheColumnThatItRefersTo(t *testing.T) {
	type row struct {
		ID     uuid.UUID
		Parent *uuid.UUID
	}
	for name, parents := range map[string]string{
		"by its default": "CREATE TABLE a (id BLOB PRIMARY KEY DEFAULT (hex(randomblob(16))), parent REFERENCES a)",
		"by its rows":    "CREATE TABLE a (id char(32) PRIMARY KEY, parent REFERENCES a); INSERT INTO a VALUES (lower(hex(randomblob(16))), NULL)",
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t, storetest.SQLite(t), parents, `CREATE TABLE b (id TEXT PRIMARY KEY REFERENCES a, parent TEXT);
				CREATE TABLE c (id TEXT PRIMARY KEY, parent TEXT REFERENCES B (ID))`)
			a, b, c := repository[row, uuid.UUID](db, "a"), repository[row, uuid.UUID](db, "b"), repository[row, uuid.UUID](db, "c")
			id := uuid.New()
			for _, r := range []*repokit.Repository[row, uuid.UUID]{a, b, c} {
				require.NoError(t, r.Add(t.Context(), &row{id, &id}))
			}
		})
	}
}

func TestMutateLeavesATimeThatIsFinerThanTheRestOfItsColumn(t *testing.T) {
	type visit struct {
		ID, N int64
		Day   time.Time
	}
	db := open(t, storetest.SQLite(t), `CREATE TABLE visit (id INTEGER PRIMARY KEY, n INTEGER DEFAULT 0, day DATE);
		INSERT INTO visit (day) VALUES ('2024-03-01'), ('2024-03-02'), ('2024-03-03 10:00:00')`)
	_, err := repository[visit, int64](db, "visit").Mutate(t.Context(), 3, func(v *visit) error { v.N++; return nil })
	require.NoError(t, err)
	assert.Equal(t, []string{"2024-03-03 10:00:00"}, db.texts("SELECT day || '' FROM visit WHERE n = 1"))
}

func TestAFloat32ThatIsWrittenBackLeavesAWiderColumnAsItIs(t *testing.T) {
	type gauge struct {
		ID, N  int64
		Level  float32
		Levels []float32
	}
	db := open(t, storetest.Postgres(t), `CREATE TABLE gauge (id int PRIMARY KEY, n int, level float8, levels float8[]);
		INSERT INTO gauge VALUES (1, 0, 0.1, '{0.1}');
		CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''named''; END';
		CREATE TRIGGER named AFTER UPDATE OF level ON gauge FOR EACH ROW WHEN (OLD.n = 0) EXECUTE FUNCTION refuse()`)
	gauges := repository[gauge, int64](db, "gauge")
	g, err := gauges.Mutate(t.Context(), 1, func(g *gauge) error { g.N++; return nil })
	require.NoError(t, err)
	require.NoError(t, gauges.Update(t.Context(), g))
	require.NoError(t, gauges.Upsert(t.Context(), g))
	assert.Equal(t, []string{"0.1 {0.1}"}, db.texts("SELECT concat_ws(' ', level, levels) FROM gauge"))

	g.Level, g.Levels = 0.5, []float32{0.5}
	require.NoError(t, gauges.Update(t.Context(), g))
	requireStored(t, gauges, g)
}

func TestADefaultThatOnlyItsOwnApplicationCanWorkOutFailsNoTransaction(t *testing.T) {
	type row struct{ ID uuid.UUID }
	db := open(t, storetest.SQLite(t), "CREATE TABLE row (id TEXT PRIMARY KEY DEFAULT (uuid7()))")
	require.NoError(t, db.Transact(t.Context(), func(ctx context.Context) error {
		rows, err := repokit.For[row, uuid.UUID](ctx, db.Store)
		require.NoError(t, err)
		return rows.Add(ctx, &row{})
	}))
	assert.Len(t, db.texts("SELECT id FROM row"), 1)
}
