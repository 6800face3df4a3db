package sqlite_test

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

type event struct {
	ID int64
	At time.Time
}

func TestTimesInAnyUsualSpellingCompareAndSortAsInstants(t *testing.T) {
	store := sqltest.Open(t, "sqlite://:memory:")
	// Row n is n hours into 2 March 2024, in UTC.
	sqltest.Exec(t, store, `CREATE TABLE event (id INTEGER PRIMARY KEY, at DATETIME); CREATE INDEX by_time ON event (at);
		INSERT INTO event VALUES (24, '2024-03-03'), (1, '2024-03-02T01:00:00Z'), (2, '2024-03-01 21:00:00-05:00'), (3, '2024-03-02 03:00'),
		(4, unixepoch('2024-03-02 04:00')), (5, 1000 * unixepoch('2024-03-02 05:00')), (6, julianday('2024-03-02 06:00')),
		(7, '2024-03-02 08:00:00 +0100 CET m=+0.5'), (8, '2024-03-02 08:00:00.000'), (23, '2024-03-03T12:00:00+13:00')`)
	events := sqltest.For[event, int64](t, store)
	hour := func(n int64) time.Time { return time.Date(2024, 3, 2, int(n), 0, 0, 0, time.UTC) }

	var ids []int64
	for q := (query.Query{OrderBy: []query.Order{query.Desc("at")}, Limit: 1}); ; {
		page, err := events.Page(t.Context(), q)
		require.NoError(t, err)
		for _, e := range page.Items {
			assert.Equal(t, hour(e.ID), e.At)
			ids = append(ids, e.ID)
		}
		if q.After = page.Next; q.After == "" {
			break
		}
	}
	require.Equal(t, []int64{24, 23, 8, 7, 6, 5, 4, 3, 2, 1}, ids)
	for later, id := range ids {
		for want, filter := range map[int]query.Filter{later: query.Gt("at", hour(id)), len(ids): query.Or(query.Eq("at", hour(id)), query.Lt("at", hour(id)), query.Gt("at", hour(id)))} {
			n, err := events.Count(t.Context(), filter)
			require.NoError(t, err)
			assert.Equal(t, want, n, id)
		}
	}

	sqltest.Exec(t, store, "INSERT INTO event VALUES (99, 'last Tuesday')")
	_, err := events.Get(t.Context(), 99)
	require.ErrorIs(t, err, contracts.ErrSchema)
	assert.ErrorContains(t, err, `column "at" holds "last Tuesday", which field At`)
}

func TestATimeIsWrittenInItsColumnsSpelling(t *testing.T) {
	midnight := time.Date(2024, 3, 2, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		declared, first, want string
		tooFine               time.Duration
	}{
		{"DATETIME", "NULL", "2024-03-02 00:00:00", 0},
		{"DATE", "NULL", "2024-03-02", time.Hour},
		{"INTEGER", "1700000000", "1709337600", time.Millisecond},
		{"INTEGER", "1700000000000", "1709337600000", time.Microsecond},
		{"REAL", "NULL", "2460371.5", time.Microsecond},
	} {
		store := sqltest.Open(t, "sqlite://:memory:")
		sqltest.Exec(t, store, "CREATE TABLE event (id INTEGER PRIMARY KEY, at "+c.declared+"); INSERT INTO event VALUES (1, "+c.first+")")
		events := sqltest.For[event, int64](t, store)
		require.NoError(t, events.Add(t.Context(), &event{2, midnight}))
		assert.Equal(t, c.want, sqltest.Scalar[string](t, store, "SELECT CAST(at AS TEXT) FROM event WHERE id = 2"))
		found, err := events.Find(t.Context(), query.Query{Where: query.Eq("at", midnight)})
		require.NoError(t, err)
		assert.Equal(t, []*event{{2, midnight}}, found)
		cut := &event{3, midnight.Add(c.tooFine)}
		require.NoError(t, events.Add(t.Context(), cut))
		assert.Equal(t, midnight, cut.At, c.declared)
	}
}

func TestRawSQLSharesTheSpellingOfNewTimeColumns(t *testing.T) {
	type event struct {
		ID int64
		At time.Time `repo:"index"`
	}
	store := sqltest.Open(t, "sqlite://:memory:")
	at := time.Date(2024, 3, 2, 1, 0, 0, 120_000_000, time.FixedZone("", 7200))
	require.NoError(t, sqltest.For[event, int64](t, store).Add(t.Context(), &event{At: at}))
	assert.Equal(t, "2024-03-01 23:00:00.120", sqltest.Scalar[string](t, store, "SELECT datetime(at, 'subsec') FROM event WHERE at = ?", at))
	assert.True(t, at.Equal(sqltest.Scalar[time.Time](t, store, "SELECT at FROM event")))
	sqltest.Exec(t, store, "UPDATE event SET at = CURRENT_TIMESTAMP")
	for _, missorted := range []string{"2024-03-02T01:00:00", "2024-03-02 01:00:00.1+01:01", "2024-03-02 01:00:00.10"} {
		assert.ErrorIs(t, sqltest.Try(t.Context(), store, "UPDATE event SET at = ?", missorted), contracts.ErrConstraint, missorted)
	}
}

func TestNocaseColumnsStillCompareExactly(t *testing.T) {
	store, ctx := sqltest.Open(t, "sqlite://:memory:"), t.Context()
	sqltest.Exec(t, store, "CREATE TABLE account (id TEXT PRIMARY KEY COLLATE NOCASE, balance INTEGER, version INTEGER)")
	accounts := sqltest.Accounts(t, store, "ann", "Bob")
	_, err := accounts.Get(ctx, "ANN")
	assert.ErrorIs(t, err, contracts.ErrNotFound)
	assert.ErrorIs(t, accounts.DeleteByKey(ctx, "ANN"), contracts.ErrNotFound)
	assert.ErrorIs(t, accounts.Upsert(ctx, &sqltest.Account{ID: "ANN"}), contracts.ErrDuplicate)
	assert.NoError(t, accounts.Upsert(ctx, &sqltest.Account{ID: "ann"}))
	found, err := accounts.Find(ctx, query.Query{Where: query.Or(query.In("id", "ANN", "x"), query.Lt("id", "a"))})
	require.NoError(t, err)
	assert.Equal(t, []*sqltest.Account{{ID: "Bob", Version: 1}}, found)
}

func TestSQLitesConversionsLoseNothing(t *testing.T) {
	type item struct {
		ID          uuid.UUID
		Code, Price string
		Count       int64
		Flag        bool
		Double      int64
	}
	store, ctx := sqltest.Open(t, "sqlite://:memory:"), t.Context()
	sqltest.Exec(t, store, "CREATE TABLE item (id BLOB PRIMARY KEY, code STRING, price DECIMAL(9,2), count TIMESTAMP, flag BOOLEAN, double AS (2 * count))")
	items := sqltest.For[item, uuid.UUID](t, store)
	good := &item{Code: "12", Price: "9.95", Count: 4, Flag: true}
	require.NoError(t, items.Add(ctx, good))
	found, err := items.Find(ctx, query.Query{Where: query.And(query.Lt("price", "10"), query.Lt("code", "2"), query.Eq("id", good.ID))})
	require.NoError(t, err)
	good.Double = 8
	assert.Equal(t, []*item{good}, found)

	assert.ErrorIs(t, items.Add(ctx, &item{Code: "007"}), contracts.ErrInvalid)
	assert.ErrorIs(t, items.Add(ctx, &item{Price: "0.12345678901234567891"}), contracts.ErrInvalid)
	for _, damage := range []string{"count = 1.5", "count = 'many'", "count = 1, flag = 2"} {
		sqltest.Exec(t, store, "UPDATE item SET "+damage)
		_, err = items.Get(ctx, good.ID)
		assert.ErrorIs(t, err, contracts.ErrSchema, damage)
	}
}

func TestATablesOwnRulesCannotHalfApplyOrReplace(t *testing.T) {
	store, ctx := sqltest.Open(t, "sqlite://:memory:"), t.Context()
	sqltest.Exec(t, store, `CREATE TABLE account (id TEXT PRIMARY KEY ON CONFLICT REPLACE, balance INTEGER, version INTEGER);
		CREATE TABLE guarded (id TEXT PRIMARY KEY, balance INTEGER, version INTEGER);
		CREATE TRIGGER late AFTER INSERT ON guarded WHEN NEW.balance = 1 BEGIN SELECT RAISE(FAIL, 'no'); END;
		CREATE TRIGGER fatal AFTER INSERT ON guarded WHEN NEW.balance = 2 BEGIN SELECT RAISE(ROLLBACK, 'no'); END`)
	assert.ErrorIs(t, sqltest.Accounts(t, store, "ann").Add(ctx, &sqltest.Account{ID: "ann"}), contracts.ErrDuplicate)

	guarded := sqltest.For[sqltest.Account, string](t, store, repokit.WithCollection("guarded"))
	assert.ErrorIs(t, guarded.Add(ctx, &sqltest.Account{ID: "a", Balance: 1}), contracts.ErrConstraint)
	result, err := guarded.Batch().Add(&sqltest.Account{ID: "b"}, &sqltest.Account{ID: "c", Balance: 2}, &sqltest.Account{ID: "d"}).Save(ctx, contracts.BatchOptions{})
	assert.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, []int{1}, sqltest.Failed(result))
	result, _ = guarded.Batch().Add(&sqltest.Account{ID: "e", Balance: 1}, &sqltest.Account{ID: "f"}).Save(ctx, contracts.BatchOptions{})
	assert.Equal(t, []int{0}, sqltest.Failed(result))
	assert.Equal(t, "b,d,f", sqltest.Scalar[string](t, store, "SELECT group_concat(id ORDER BY id) FROM guarded"))
}
