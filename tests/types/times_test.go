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
