package types_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var east, west = time.FixedZone("east", 9*3600), time.FixedZone("west", -8*3600)

// cuts checks that a value is stored as another, which the struct then holds unless the write is rolled back.
func cuts[V any](d db, columnType string, given, want V) {
	d.Helper()
	r, _ := cells[V](d, columnType)
	rows := []*cell[V]{{1, given}, {2, given}, {3, given}}
	undo := errors.New("undo")
	require.ErrorIs(d, d.store.Transact(d.Context(), func(ctx context.Context) error { return errors.Join(r.Add(ctx, rows[0]), undo) }), undo)
	assert.Equal(d, given, rows[0].V, columnType)

	require.NoError(d, r.Add(d.Context(), rows[0]))
	_, err := r.Batch().Add(rows[1:]...).Save(d.Context(), atomically)
	require.NoError(d, err)
	found, err := r.Find(d.Context(), query.Query{})
	require.NoError(d, err)
	assert.Equal(d, []*cell[V]{{1, want}, {2, want}, {3, want}}, found, columnType)
	assert.Equal(d, found, rows, columnType)
}

func TestATimeIsCutToItsColumnAndTheStructAgrees(t *testing.T) {
	late := leapDay.Add(999_999_999).In(west)
	t.Run("sqlite", func(t *testing.T) {
		d := open(t, storetest.SQLite(t))
		cuts(d, "INTEGER", late, leapDay)
		cuts(d, "REAL", late, leapDay.Add(999*time.Millisecond))
		cuts(d, "DATE", time.Date(2024, 2, 29, 23, 0, 0, 0, west), leapDay)
	})
	onPostgres(t, func(d db) {
		cuts(d, "timestamp(0)", late, leapDay)
		cuts(d, "timestamptz(3)", &late, new(leapDay.Add(999*time.Millisecond)))
		cuts(d, "timestamptz(0)", sql.NullTime{Time: late, Valid: true}, sql.NullTime{Time: leapDay, Valid: true})
		cuts(d, "date", time.Date(2024, 2, 29, 23, 0, 0, 0, west), leapDay)
		cuts(d, "date", pgtype.Date{Time: time.Date(2024, 2, 29, 0, 0, 0, 0, east), Valid: true}, pgtype.Date{Time: leapDay, Valid: true})
		cuts(d, "date[]", []time.Time{time.Date(2024, 2, 29, 0, 0, 0, 0, east)}, []time.Time{leapDay})
		cuts(d, "timestamp(0)[]", []*time.Time{&late, nil}, []*time.Time{&leapDay, nil})
	})
}

func TestHasFindsADayByItsMidnightInAnyZone(t *testing.T) {
	onPostgres(t, func(d db) {
		r, _ := cells[[]time.Time](d, "date[]", "'{2024-02-28}'", "'{2024-02-29}'")
		assert.Equal(d, []int64{2}, ids(d, r, query.Query{Where: query.Has("v", time.Date(2024, 2, 29, 0, 0, 0, 0, east))}))
	})
}

func TestMidnightInAnyZoneIsThatDayOnADateColumn(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		d, ctx := open(t, url), t.Context()
		d.exec("CREATE TABLE holiday (id DATE PRIMARY KEY, count integer, version integer); INSERT INTO holiday VALUES ('2024-02-28', 0, 1), ('2024-03-01', 0, 1)")
		holidays := repository[keyed[time.Time], time.Time](d, "holiday")
		for _, day := range []time.Time{time.Date(2024, 2, 29, 0, 0, 0, 0, east), time.Date(2024, 2, 29, 0, 0, 0, 0, west), leapDay.In(west)} {
			added := &keyed[time.Time]{ID: day}
			require.NoError(t, holidays.Add(ctx, added))
			assert.Equal(t, leapDay, added.ID)
			require.ErrorIs(t, holidays.Add(ctx, &keyed[time.Time]{ID: leapDay}), contracts.ErrDuplicate)
			found, err := holidays.Get(ctx, day)
			require.NoError(t, err)
			assert.Equal(t, added, found)
			for i, where := range []query.Filter{query.Eq("id", day), query.In("id", &day, day.AddDate(1, 0, 0)), query.Lt("id", day), query.Gt("id", day)} {
				n, err := holidays.Count(ctx, where)
				require.NoError(t, err)
				assert.Equal(t, 1, n, "%d: %v", i, day)
			}
			require.NoError(t, holidays.DeleteByKey(ctx, day))
		}
	})
}

func TestATimeOfDayIsADurationOrATimeOnTheFirstDay(t *testing.T) {
	onPostgres(t, func(d db) {
		clocks := []string{"'00:00'", "'09:30:00.000001'", "'23:59:59.999999'", "'24:00'", "NULL"}
		finds[*time.Duration](d, "time", clocks...)
		finds[*time.Time](d, "time", clocks...)
		reads(d, "time DEFAULT '09:00'", "'00:00'", time.Time{})
		reads(d, "time[]", "'{01:00,24:00}'", []time.Duration{time.Hour, 24 * time.Hour})
		reads(d, "time[]", "'{01:00}'", []time.Time{time.Time{}.Add(time.Hour)})
		refuses(d, "time", -time.Second)
		refuses(d, "time", 24*time.Hour+time.Second)
		refuses(d, "time", time.Now())
		comparesClocks(d, func(since time.Duration) time.Duration { return since })
		comparesClocks(d, time.Time{}.Add)
	})
}

func comparesClocks[V any](d db, at func(time.Duration) V) {
	d.Helper()
	r, table := cells[V](d, "time(0)", "'24:00'", "'10:00'")
	cut := &cell[V]{3, at(9*time.Hour + 700*time.Millisecond)}
	require.NoError(d, r.Add(d.Context(), cut))
	assert.Equal(d, at(9*time.Hour), cut.V)
	for _, past := range []time.Duration{time.Microsecond + 1, time.Millisecond} {
		assert.Equal(d, []int64{3, 2}, ids(d, r, query.Query{Where: query.Lt("v", at(10*time.Hour+past)), OrderBy: []query.Order{query.Asc("v")}, Limit: 1}))
		assert.Empty(d, ids(d, r, query.Query{Where: query.Eq("v", at(10*time.Hour+past))}))
	}
	_, err := r.Count(d.Context(), query.Lt("v", at(25*time.Hour)))
	require.ErrorIs(d, err, contracts.ErrInvalid)
	selected, err := repokit.Select[V](d.Context(), d.store, "SELECT v FROM "+table+" ORDER BY id")
	require.NoError(d, err)
	assert.Equal(d, []V{at(24 * time.Hour), at(10 * time.Hour), at(9 * time.Hour)}, selected)
}

func TestATimeOfDayCanBeAKeyButNoToken(t *testing.T) {
	type slot struct {
		At time.Duration `repo:"key"`
		N  int64
	}
	type versioned struct {
		N  int64     `repo:"key"`
		At time.Time `concurrency:"token"`
	}
	onPostgres(t, func(d db) {
		d.exec("CREATE TABLE slot (at time PRIMARY KEY, n int UNIQUE)")
		slots := repository[slot, time.Duration](d, "slot")
		require.NoError(d, slots.Add(d.Context(), &slot{time.Hour, 1}))
		found, err := slots.Get(d.Context(), time.Hour)
		require.NoError(d, err)
		assert.Equal(d, &slot{time.Hour, 1}, found)
		_, err = slots.Get(d.Context(), 25*time.Hour)
		require.ErrorIs(d, err, contracts.ErrNotFound)
		_, err = repokit.For[versioned, int64](d.Context(), d.store, repokit.WithCollection("slot"))
		assert.ErrorContains(d, err, "cannot be the token")
	})
}

func TestSQLComparesAnIntervalWithSeconds(t *testing.T) {
	onPostgres(t, func(d db) {
		r, _ := cells[time.Duration](d, "interval", "'1 hour'", "'1 second'")
		assert.Equal(d, []int64{1}, ids(d, r, query.Query{Where: query.SQL("t.v > make_interval(secs => ?)", time.Minute.Seconds())}))
	})
}
