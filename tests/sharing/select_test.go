package sharing

import (
	"context"
	"database/sql"
	"encoding/json"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/lib/pq"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func selects[Row any](a app, want []Row, query string, args ...any) {
	a.Helper()
	rows, err := repokit.Select[Row](a.Context(), a.store, query, args...)
	require.NoError(a, err)
	require.Equal(a, want, rows)
}

func refuses[Row any](a app, kind error, naming, query string, args ...any) {
	a.Helper()
	rows, err := repokit.Select[Row](a.Context(), a.store, query, args...)
	require.ErrorIs(a, err, kind)
	require.ErrorContains(a, err, naming)
	require.Nil(a, rows)
}

// requireSelectedAsRead checks that Select gives what Get does, also inside Join.
func requireSelectedAsRead[T any](a app, table string, entities ...*T) {
	a.Helper()
	repository, err := repokit.For[T, int64](a.Context(), a.store, repokit.WithCollection(table))
	require.NoError(a, err)
	var want []*T
	for i, entity := range entities {
		require.NoError(a, repository.Add(a.Context(), entity))
		read, err := repository.Get(a.Context(), int64(i+1))
		require.NoError(a, err)
		want = append(want, read)
	}
	selects(a, want, "SELECT * FROM "+table+" ORDER BY id")
	tx := a.begin(a.db, sql.TxOptions{})
	require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
		rows, err := repokit.Select[*T](ctx, a.store, "SELECT * FROM "+table+" WHERE id IN (?) ORDER BY id", []int{1, 2})
		require.Equal(a, want, rows)
		return err
	}))
	require.NoError(a, tx.Commit())
}

type Audit struct {
	CreatedAt time.Time
	SeenAt    *time.Time
}

func TestAnEntityIsSelectedAsItIsRead(t *testing.T) {
	type Everything struct {
		ID int64
		*Audit
		Title    string `db:"headline"`
		Ignored  string `db:"-"`
		Active   bool
		Small    float32
		Ratio    float64
		Note     sql.NullString
		Owner    uuid.UUID
		Price    decimal.Decimal
		Discount decimal.NullDecimal
		Tags     []string
		Size     struct{ W, H int }
		Extra    map[string]any
		Raw      json.RawMessage
		Photo    []byte
		Timeout  time.Duration
		From     netip.Addr
		IP       net.IP
		Version  int64 `concurrency:"token"`
	}
	now := time.Now()
	onAll(t, func(a app) {
		requireSelectedAsRead(a, "everything", &Everything{Audit: &Audit{}}, &Everything{
			Audit: &Audit{now, &now}, Title: "a ? b", Active: true, Small: 0.1, Ratio: 1.0 / 3, Note: sql.NullString{String: "n", Valid: true},
			Owner: uuid.New(), Price: decimal.RequireFromString("12345678901234567890.125"), Discount: decimal.NewNullDecimal(decimal.New(5, -1)),
			Tags: []string{"a", `"b"`}, Size: struct{ W, H int }{1, 2}, Extra: map[string]any{"k": true}, Raw: json.RawMessage(`[1]`),
			Photo: []byte{0, 255}, Timeout: time.Minute, From: netip.MustParseAddr("::1"), IP: net.ParseIP("10.0.0.1"),
		})
	})
}

func TestPostgreSQLsOwnTypesAreSelectedAsTheyAreRead(t *testing.T) {
	type Native struct {
		ID      int64
		Tags    []string
		Moods   []string
		Grid    [][]int32
		Words   [][]string
		Gaps    []*int64
		Times   []time.Time
		Owners  []uuid.UUID
		Blobs   [][]byte
		Flags   []bool
		Legacy  pq.StringArray
		Waits   []time.Duration
		Timeout time.Duration
		Host    netip.Addr
		Net     netip.Prefix
		IP      net.IP
		Code    string
		Day     time.Time
		DayText string
		Clock   string
	}
	onPostgres(t, func(a app) {
		a.exec(a.db, `CREATE TYPE mood AS ENUM ('low', 'high'); CREATE TABLE native (id bigserial PRIMARY KEY, tags text[], moods mood[], grid int[],
			words text[], gaps int8[], times timestamptz[], owners uuid[], blobs bytea[], flags bool[], legacy text[], waits interval[], timeout interval,
			host inet, net inet, ip inet, code char(5), day date, day_text date, clock time)`)
		requireSelectedAsRead(a, "native", &Native{
			Tags: []string{"a,b", "NULL", `"\`, ""}, Moods: []string{"high"}, Grid: [][]int32{{1, 2}, {3, 4}}, Words: [][]string{{`}"`}, {"{"}},
			Gaps: []*int64{nil, new(int64(1))}, Times: []time.Time{time.Now()}, Owners: []uuid.UUID{uuid.New()}, Blobs: [][]byte{{0, 255}},
			Flags: []bool{}, Legacy: pq.StringArray{"x"}, Waits: []time.Duration{-time.Millisecond}, Timeout: 49*time.Hour + time.Microsecond,
			Host: netip.MustParseAddr("10.0.0.1"), Net: netip.MustParsePrefix("10.0.0.1/32"), IP: net.ParseIP("::2"), Code: "ab",
			Day: time.Date(2030, 1, 2, 0, 0, 0, 0, time.UTC), DayText: "2030-01-02", Clock: "03:04:05",
		})
		selects(a, []time.Duration{22 * time.Hour, 48 * time.Hour}, "VALUES (interval '1 day -2 hours'), (interval '2 days')")
		refuses[time.Duration](a, contracts.ErrSchema, "months", "SELECT interval '1 month'")
		refuses[[]int](a, contracts.ErrSchema, "dimensions", "SELECT ARRAY[[1]]")
		selects(a, []bool{true}, `SELECT '{"k": 1}'::jsonb ?? ? AND 2 = ANY(?)`, "k", pq.Array([]int64{2}))
	})
}

func TestSQLitesTimesAreSelectedInAnySpelling(t *testing.T) {
	onSQLite(t, func(a app) {
		a.exec(a.db, `CREATE TABLE log (at DATETIME); INSERT INTO log VALUES ('2030-01-02 03:04:05'), ('2030-01-02T05:04:05+02:00'),
			('2030-01-02 04:04:05 +0100 CET'), (1893553445), (1893553445000000), (julianday('2030-01-02 03:04:05'))`)
		at := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
		selects(a, []time.Time{at, at, at, at, at, at}, "SELECT at FROM log")
		selects(a, []time.Time{at}, "SELECT max(at) FROM log WHERE at = ?", at.In(time.FixedZone("", 3600)))
		a.exec(a.db, "INSERT INTO log VALUES ('soon')")
		refuses[time.Time](a, contracts.ErrSchema, "soon", "SELECT at FROM log")
	})
}

func TestSQLitesTimesAreSelectedAlikeInsideJoin(t *testing.T) {
	onSQLite(t, func(a app) {
		a.exec(a.db, `CREATE TABLE log (at DATETIME); INSERT INTO log VALUES ('2030-01-02 04:04:05 +0100 CET'), ('soon')`)
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			times, err := repokit.Select[time.Time](ctx, a.store, "SELECT at FROM log WHERE at <> 'soon'")
			require.Equal(a, []time.Time{time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)}, times)
			return err
		}))
		require.ErrorIs(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			_, err := repokit.Select[time.Time](ctx, a.store, "SELECT at FROM log")
			return err
		}), contracts.ErrSchema)
		require.NoError(a, tx.Rollback())
	})
}

func TestAnAddressIsBoundAsItsText(t *testing.T) {
	onAll(t, func(a app) {
		selects(a, []int{1}, "SELECT 1 WHERE '10.0.0.1' = ? AND '10.0.0.0/8' IN (?)", netip.MustParseAddr("10.0.0.1"), []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")})
	})
}

func TestAFloat32IsBoundAsItIsStored(t *testing.T) {
	type reading struct {
		ID    int64
		Value float32
	}
	onAll(t, func(a app) {
		readings, err := repokit.For[reading, int64](a.Context(), a.store)
		require.NoError(a, err)
		require.NoError(a, readings.Add(a.Context(), &reading{Value: 0.1}))
		selects(a, []int{1}, "SELECT id FROM reading WHERE value = ?", float32(0.1))
	})
}

func TestADurationIsNeverTakenForSeconds(t *testing.T) {
	onAll(t, func(a app) {
		selects(a, []int{1}, "SELECT 1 WHERE 1000 = ? AND 2 IN (?)", new(time.Microsecond), []time.Duration{1, 2})
	})
	onPostgres(t, func(a app) {
		_, err := repokit.Select[bool](a.Context(), a.store, "SELECT interval '1 hour' > ?", time.Second)
		require.ErrorContains(a, err, "interval > bigint")
		selects(a, []bool{true}, "SELECT interval '1 hour' > make_interval(secs => ?)", time.Second.Seconds())
	})
}

// shout can be scanned, but not stored.
type shout string

func (s *shout) Scan(value any) error {
	var text sql.NullString
	err := text.Scan(value)
	*s = shout(strings.ToUpper(text.String))
	return err
}

func TestSelectReadsReports(t *testing.T) {
	type Line struct {
		FirstName shout
		Items     int
		Mean      float64
		Total     decimal.Decimal
		Missing   *float64
		Anything  any
		Unused    string
	}
	onAll(t, func(a app) {
		a.exec(a.db, "INSERT INTO job VALUES (1), (2), (4)")
		mean, joined := 7.0/3, "'why?' /* ? */ || ? -- ?\n"
		if a.mysql {
			mean, joined = 2.3333, "concat('why?' /* ? */, ? -- ?\n)"
		}
		selects(a, []Line{{FirstName: "ANN", Items: 3, Mean: mean, Total: decimal.New(7, 0), Anything: int64(4)}},
			`SELECT 'ann' AS "FirstName", count(*) AS items, avg(id) AS mean, sum(id) AS total, NULL AS missing, max(id) AS anything FROM job`)
		selects(a, []int{1, 4}, "SELECT id FROM job WHERE id IN (?) AND id NOT IN (?) ORDER BY id;", []int64{1, 4, 5}, []int{})
		selects(a, []int{}, "SELECT id FROM job WHERE id IN (?)", []int(nil))
		selects(a, []*int{nil}, "SELECT max(id) FROM job WHERE id > ?", 4)
		selects(a, []sql.Null[int]{{V: 4, Valid: true}}, "SELECT max(id) FROM job")
		selects(a, []string{"why?'; DROP TABLE job; --?"}, "SELECT "+joined+` AS "?"`, "'; DROP TABLE job; --?")
	})
}

func TestSelectNamesWhatIsWrong(t *testing.T) {
	type Job struct{ ID int8 }
	onAll(t, func(a app) {
		a.exec(a.db, "INSERT INTO job VALUES (300)")
		refuses[Job](a, contracts.ErrInvalid, `"surplus"`, "SELECT id, 1 AS surplus FROM job WHERE id < 0")
		refuses[Job](a, contracts.ErrInvalid, `"id" twice`, "SELECT id, id FROM job")
		refuses[int](a, contracts.ErrInvalid, "has 2", "SELECT 1, 2")
		refuses[struct{ Done chan int }](a, contracts.ErrInvalid, "Done", "SELECT 1")
		refuses[int](a, contracts.ErrInvalid, "given 2", "SELECT ?", 1, 2)
		refuses[int](a, contracts.ErrInvalid, "argument 1", "SELECT ?", make(chan int))
		refuses[int](a, contracts.ErrInvalid, "slice", "SELECT id FROM job WHERE id = ?", []int{1})
		refuses[int](a, contracts.ErrInvalid, "semicolon", "SELECT 1; DELETE FROM job")
		refuses[Job](a, contracts.ErrSchema, "Job.ID", "SELECT id FROM job")
		refuses[string](a, contracts.ErrSchema, "NULL", "SELECT NULL")
		refuses[float64](a, contracts.ErrSchema, "NULL", "SELECT NULL")
		refuses[int](a, contracts.ErrSchema, "nonsense", "SELECT nonsense FROM job")
	})
	store, err := repokit.Open(t.Context(), storetest.JSON(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	refuses[int](app{T: t, store: store}, contracts.ErrNotSupported, "json", "SELECT 1")
	refuses[int](app{T: t}, contracts.ErrInvalid, "nil", "SELECT 1")
}

func TestSelectJoinsTheContextsTransaction(t *testing.T) {
	onAll(t, func(a app) {
		require.Equal(a, errBusiness, a.store.Transact(a.Context(), func(ctx context.Context) error {
			require.NoError(a, a.add("new")(ctx))
			_, err := repokit.Select[int](ctx, a.store, "SELECT name FROM item")
			require.ErrorIs(a, err, contracts.ErrSchema)
			names, err := repokit.Select[string](ctx, a.store, "SELECT name FROM item")
			require.NoError(a, err, "a row that does not fit leaves the transaction usable")
			require.Equal(a, []string{"new"}, names)
			return errBusiness
		}))
		selects(a, []string{}, "SELECT name FROM item")
	})
}
