package filters_test

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/lib/pq"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func open(t testing.TB, url string, statements ...string) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	execute(t, store, statements...)
	return store
}

func execute(t testing.TB, store *repokit.Store, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
			_, err := db.ExecContext(t.Context(), statement)
			return err
		}), statement)
	}
}

type cell[V any] struct {
	ID int
	V  V
}

func cellsOf[V any](t testing.TB, store *repokit.Store, name string) *repokit.Repository[cell[V], int] {
	t.Helper()
	cells, err := repokit.For[cell[V], int](t.Context(), store, repokit.WithCollection(name))
	require.NoError(t, err, name)
	return cells
}

// checkHas stores a list, and looks in it for an element that it has and for some that it lacks.
func checkHas[V any](t *testing.T, store *repokit.Store, columnType string, list V, has any, lacks ...any) {
	t.Helper()
	name := "t" + strings.ReplaceAll(uuid.NewString(), "-", "")
	if columnType != "" {
		execute(t, store, fmt.Sprintf("CREATE TABLE %s (id int PRIMARY KEY, v %s)", name, columnType))
	}
	cells := cellsOf[V](t, store, name)
	require.NoError(t, cells.Add(t.Context(), &cell[V]{1, list}))
	require.NoError(t, cells.Add(t.Context(), &cell[V]{ID: 2}))
	for i, element := range append([]any{has}, lacks...) {
		want := 1 - min(i, 1)
		n, err := cells.Count(t.Context(), query.Has("v", element))
		require.NoError(t, err, "%T on %s: %v", list, columnType, element)
		others, err := cells.Count(t.Context(), query.Not(query.Has("v", element)))
		require.NoError(t, err)
		assert.Equal(t, []int{want, 2 - want}, []int{n, others}, "%T on %s: %v", list, columnType, element)
	}
}

// level is stored in JSON by its name.
type level int

func (l level) MarshalText() ([]byte, error) { return fmt.Append(nil, "level ", int(l)), nil }

func (l *level) UnmarshalText(text []byte) error {
	_, err := fmt.Sscanf(string(text), "level %d", (*int)(l))
	return err
}

// labels stores itself as JSON.
type labels []string

func (l labels) Value() (driver.Value, error) { return json.Marshal([]string(l)) }
func (l *labels) Scan(src any) error          { return json.Unmarshal(fmt.Appendf(nil, "%s", src), l) }

// joined stores itself in a form of its own.
type joined []string

func (j joined) Value() (driver.Value, error) { return strings.Join(j, ";"), nil }

func (j *joined) Scan(src any) error {
	*j = strings.Split(fmt.Sprintf("%s", src), ";")
	return nil
}

var (
	noon = time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)
	ref  = uuid.UUID{0xab}
)

func checkEveryKindOfSlice(t *testing.T, store *repokit.Store, columnType string) {
	t.Helper()
	checkHas(t, store, columnType, []int8{1, 44}, 44, 300, 4)
	checkHas(t, store, columnType, []uint64{math.MaxInt64, 1}, 1, -1)
	checkHas(t, store, columnType, []float64{2, 0.5}, 2, 5)
	checkHas(t, store, columnType, []*string{nil, new("a")}, "a", "null")
	checkHas(t, store, columnType, &[]string{"a"}, new("a"), "b")
	checkHas(t, store, columnType, [2]int{1, 2}, 2, 3)
	checkHas(t, store, columnType, []any{1, "2", true, []int{3}}, 1.0, "1", 2, 3, "true")
	checkHas(t, store, columnType, []level{1}, level(1), level(2))
	checkHas(t, store, columnType, []uuid.UUID{ref}, strings.ToUpper(ref.String()), uuid.Nil)
	checkHas(t, store, columnType, []netip.Addr{netip.IPv6Loopback()}, netip.IPv6Loopback(), netip.IPv6Unspecified())
	checkHas(t, store, columnType, []time.Time{noon.Add(999).In(time.FixedZone("", -3600))}, noon, noon.Add(time.Microsecond))
	checkHas(t, store, columnType, []decimal.Decimal{decimal.New(150, -2)}, "1.500", 15)
	checkHas(t, store, columnType, labels{"a", "b"}, "b", "c")
}

func TestHasTakesEveryKindOfSlice(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		store := open(t, url)
		checkEveryKindOfSlice(t, store, "")
		checkHas(t, store, "", pq.StringArray{`a"b`, "c,d"}, `a"b`, "c", "")
		checkHas(t, store, "", pq.Int64Array{10, 2}, 2, 1)
	})
}

func TestHasWorksOnEveryColumnThatHoldsJSON(t *testing.T) {
	store := open(t, storetest.Postgres(t)+"&synchronous_commit=off")
	for _, columnType := range []string{"json", "text", "bytea"} {
		checkEveryKindOfSlice(t, store, columnType)
	}
	store = open(t, storetest.MySQL(t))
	for _, columnType := range []string{"json", "text CHARACTER SET latin1", "blob"} {
		checkEveryKindOfSlice(t, store, columnType)
	}
}

func TestHasWorksOnArrays(t *testing.T) {
	store := open(t, storetest.Postgres(t)+"&synchronous_commit=off",
		"CREATE TYPE mood AS ENUM ('calm', 'wild')", "CREATE DOMAIN positive AS int CHECK (VALUE > 0)",
		`CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`)
	for _, columnType := range []string{"text[]", "varchar(4)[]", "char(4)[]", "mood[]", "text[] COLLATE nocase"} {
		checkHas(t, store, columnType, []string{"calm"}, "calm", "wild", "CALM", "calm ", "calmer", "NULL")
		checkHas(t, store, columnType, pq.StringArray{"calm"}, "calm", "wild", "CALM", "calmer")
	}
	for _, columnType := range []string{"int2[]", "int8[]", "numeric[]", "positive[]"} {
		checkHas(t, store, columnType, []int64{1, 2}, 2, 3, -1, math.MaxInt64)
		checkHas(t, store, columnType, pq.Int64Array{1, 2}, 2, 3, -1, math.MaxInt64)
	}
	checkHas(t, store, "text[]", []*string{nil, new("a")}, "a", "b")
	checkHas(t, store, "bool[]", []bool{true}, true, false)
	checkHas(t, store, "bool[]", pq.BoolArray{true}, true, false)
	checkHas(t, store, "real[]", []float32{0.1}, 0.1, 0.2)
	checkHas(t, store, "real[]", []float64{0.1}, 0.1, 0.100000001, 1e300)
	checkHas(t, store, "float8[]", []float64{0.1}, 0.1, math.Nextafter(0.1, 1))
	checkHas(t, store, "float8[]", pq.Float64Array{0.1, 1e21}, 1e21, 0.2)
	checkHas(t, store, "numeric(4,2)[]", []decimal.Decimal{decimal.New(15, -1)}, "1.50", "1.501", 1000)
	checkHas(t, store, "uuid[]", []uuid.UUID{ref}, ref, uuid.Nil)
	checkHas(t, store, "uuid[]", []string{ref.String()}, ref.String(), "no UUID")
	checkHas(t, store, "bytea[]", [][]byte{{0, 1}}, []byte{0, 1}, []byte{0})
	checkHas(t, store, "bytea[]", pq.ByteaArray{{0, 1}}, []byte{0, 1}, []byte{0})
	checkHas(t, store, "timestamptz[]", []time.Time{noon}, noon.In(time.FixedZone("", 3600)), noon.Add(time.Microsecond))
	checkHas(t, store, "date[]", []time.Time{noon.Add(12 * time.Hour)}, noon.Add(12*time.Hour), noon.Add(-12*time.Hour))
	checkHas(t, store, "interval[]", []time.Duration{time.Hour}, time.Hour, time.Minute)
	checkHas(t, store, "inet[]", []netip.Addr{netip.IPv6Loopback()}, netip.IPv6Loopback(), netip.IPv6Unspecified())
}

func TestHasRefusesAListThatItCannotRead(t *testing.T) {
	store := open(t, storetest.JSON(t))
	_, err := cellsOf[joined](t, store, "joined").Count(t.Context(), query.Has("v", "a"))
	require.ErrorIs(t, err, contracts.ErrNotSupported)
	_, err = cellsOf[[][]int](t, store, "nested").Count(t.Context(), query.Has("v", []int{1}))
	require.ErrorIs(t, err, contracts.ErrInvalid)
	_, err = cellsOf[[]byte](t, store, "bytes").Count(t.Context(), query.Has("v", byte(1)))
	require.ErrorIs(t, err, contracts.ErrInvalid)
	_, err = cellsOf[map[string]int](t, store, "map").Count(t.Context(), query.Has("v", "a"))
	require.ErrorIs(t, err, contracts.ErrInvalid)
}
