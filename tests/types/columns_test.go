package types_test

import (
	"database/sql"
	"encoding/json"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/lib/pq"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

const someUUID = "0192f0c1-7a3b-7c4d-8e5f-60718293a4b5"

var leapDay = time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC)

func TestASliceIsKeptInAnArrayOfAnyType(t *testing.T) {
	type mood string
	onPostgres(t, func(d db) {
		reads(d, "text[]", `ARRAY['a,b', '', 'NULL', '"\ {é}']`, []string{"a,b", "", "NULL", `"\ {é}`})
		reads(d, "text[]", "'{}'", []string{})
		reads(d, "text[]", "NULL", []string(nil))
		reads(d, "text[]", "'{a,NULL}'", []*string{new("a"), nil})
		reads(d, "char(2)[]", "'{a}'", []sql.NullString{{String: "a", Valid: true}})
		reads(d, "labels", "'{ab}'", &[]string{"ab"})
		reads(d, "labels[]", `'{"{a,b}","{}",NULL}'`, [][]string{{"a", "b"}, {}, nil})
		reads(d, "mood[]", `'{"very happy"}'`, []mood{"very happy"})
		reads(d, "feeling[]", "'{sad}'", []string{"sad"})
		reads(d, "small[]", "'{1,2}'", [2]int16{1, 2})
		reads(d, "int8[]", "'{-9223372036854775808,9007199254740993}'", []int64{-1 << 63, 1<<53 + 1})
		reads(d, "int4[][]", "'{{1,2,3},{4,5,6}}'", [][]int{{1, 2, 3}, {4, 5, 6}})
		reads(d, "int4[]", "'{1000000000}'", []float64{1e9})
		reads(d, "real[]", "'{0.1,1e20}'", []float32{0.1, 1e20})
		reads(d, "float8[]", "'{0.1,-1e-300}'", []float64{0.1, -1e-300})
		reads(d, "numeric(6,2)[]", "'{1.25}'", []decimal.Decimal{decimal.New(125, -2)})
		reads(d, "bool[]", "'{t,f}'", []bool{true, false})
		reads(d, "uuid[]", "'{"+someUUID+"}'", []uuid.UUID{uuid.MustParse(someUUID)})
		reads(d, "bytea[]", `ARRAY['\x00ff', '', NULL]::bytea[]`, [][]byte{{0, 255}, {}, nil})
		reads(d, "date[]", "'{2024-02-29}'", []time.Time{leapDay})
		reads(d, "timestamp[]", `'{"2024-02-29 00:00:00.000001"}'`, []time.Time{leapDay.Add(time.Microsecond)})
		reads(d, "timestamptz[]", `'{"0001-01-01 00:00Z"}'`, []time.Time{{}})
		reads(d, "interval[]", "'{-01:30:00}'", []time.Duration{-90 * time.Minute})
		reads(d, "inet[]", "'{10.0.0.1}'", []netip.Addr{netip.MustParseAddr("10.0.0.1")})
		reads(d, "inet[]", "'{10.0.0.1}'", []net.IP{net.ParseIP("10.0.0.1")})
		reads(d, "cidr[]", "'{10.0.0.0/8}'", []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")})
		reads(d, "jsonb[]", `ARRAY['{"A": 1}']::jsonb[]`, []struct{ A int }{{1}})
		reads(d, "jsonb[]", `ARRAY['{"a": 1}']::jsonb[]`, []json.RawMessage{[]byte(`{"a":1}`)})
		keeps[[]string](d, "timestamptz[]", `'{"2024-02-29 00:00Z"}'`)
		reads(d, "pair[]", `ARRAY[(1, 'a b')::pair]`, []string{`(1,"a b")`})
		reads(d, "box[]", "'{(1,1),(0,0);(2,2),(0,0)}'", []string{"(1,1),(0,0)", "(2,2),(0,0)"})
		reads(d, "text[]", "'{a,NULL}'", pgtype.FlatArray[pgtype.Text]{{String: "a", Valid: true}, {}})

		for _, columnType := range []string{"labels", "feeling[]", "char(3)[]"} {
			finds[pq.StringArray](d, columnType, "'{sad}'", "'{}'", "NULL")
		}
		finds[pq.StringArray](d, "date[]", "'{2024-02-29}'", "'{infinity}'")
		finds[pq.StringArray](d, "inet[]", "'{10.0.0.1}'", "'{10.0.0.1/8}'")
		finds[pq.Int64Array](d, "small[]", "'{1,2}'", "'{12}'")
	})
}

func TestASliceThatAnArrayCannotHoldIsRefused(t *testing.T) {
	onPostgres(t, func(d db) {
		refuses(d, "labels", []string{"short"})
		refuses(d, "mood[]", []string{"glad"})
		refuses(d, "int2[]", []int{1 << 15})
		refuses(d, "numeric(6,2)[]", []float64{0.001})
		refuses(d, "int4[]", [][]int{{1}, {2, 3}})
		refuses(d, "int4[]", [][]int{{}})
		refuses(d, "int4[]", [][]int{nil})
		_, table := cells[string](d, "text[]")
		_, err := repokit.For[cell[[]int], int64](d.Context(), d.store, repokit.WithCollection(table))
		assert.ErrorIs(d, err, contracts.ErrSchema)
	})
}

func TestAStringIsKeptInAnyColumn(t *testing.T) {
	onPostgres(t, func(d db) {
		for columnType, literals := range map[string][]string{
			"tsvector": {"'a:1 b:2A'", "''"}, "tsquery": {"'a & b'"}, "int4range": {"'[1,5)'", "'empty'"}, "tstzrange": {"'[2024-01-01,)'"},
			"mood": {"'sad'", "'very happy'"}, "money": {"1234.5", "-1"}, "xml": {"'<a>b</a>'"}, "point": {"'(1,2.5)'", "'(0,0)'"},
			"time": {"'10:30'", "'24:00'", "'00:00:00.5'"}, "timetz": {"'10:30+02'", "'09:30+01'"}, "interval": {"'1 mon'", "'30 days'"},
			"timestamp(0)": {"'2024-02-29 10:30'", "'infinity'"}, "timestamptz": {"'2024-02-29 10:30Z'", "'0044-03-15 BC'"},
			"date": {"'2024-02-29'", "'-infinity'", "'0001-02-29 BC'", "'12345-01-01'"}, "macaddr": {"'08:00:2b:01:02:03'"},
			"bit(3)": {"'101'", "'000'"}, "varbit": {"'10'", "''"}, "pair": {`'(1,"a b")'`, "'(,)'"}, "numeric": {"1.50", "'NaN'"},
			"real": {"0.1", "2.12803e8", "'NaN'"}, "float8": {"1e300", "'-Infinity'", "1e23"}, "bool": {"true", "false"}, "oid": {"1"},
			"json": {`'{"a":  1}'`}, "jsonb": {`'{"a": 1}'`}, "int4[]": {"'{{1},{2}}'", "'{NULL}'"}, "varchar(2)[]": {"'{NULL}'", "'[0:0]={a}'"},
			`"char"`: {"'a'"}, "int2vector": {"'1 2'"}, "regclass": {"'pg_class'"},
		} {
			finds[*string](d, columnType, append(literals, "NULL")...)
		}
	})
}

func TestAStringGetsTheSpellingThatTheServerGaveIt(t *testing.T) {
	onPostgres(t, func(d db) {
		r, table := cells[string](d, "macaddr")
		row := &cell[string]{1, "08-00-2B-01-02-03"}
		require.NoError(d, r.Add(d.Context(), row))
		assert.Equal(d, "08:00:2b:01:02:03", row.V)
		assert.Equal(d, []int64{1}, ids(d, r, query.Query{Where: query.Eq("v", "08-00-2B-01-02-03")}))
		assert.ErrorIs(d, r.Add(d.Context(), &cell[string]{2, "none"}), contracts.ErrConstraint)

		type device struct {
			V  string `repo:"key"`
			ID int
		}
		d.exec("CREATE UNIQUE INDEX ON " + table + " (v)")
		devices := repository[device, string](d, table)
		require.NoError(d, devices.Add(d.Context(), &device{"08:00:2b:01:02:04", 2}))
		require.ErrorIs(d, devices.Add(d.Context(), &device{"08-00-2B-01-02-05", 3}), contracts.ErrConstraint, "it would be stored under another key")
		_, err := devices.GetMany(d.Context(), "08:00:2b:01:02:03", "08:00:2b:01:02:04")
		assert.NoError(d, err)
	})
}

func TestPgtypeValuesAreKeptInTheirColumns(t *testing.T) {
	onPostgres(t, func(d db) {
		finds[pgtype.Text](d, "text", "'a'", "''", "NULL")
		finds[pgtype.Bool](d, "bool", "true", "false", "NULL")
		finds[pgtype.Int2](d, "int2", "1", "0", "NULL")
		finds[pgtype.Int8](d, "int8", "1", "NULL")
		finds[pgtype.Uint32](d, "oid", "4294967295", "NULL")
		finds[pgtype.Float4](d, "real", "0.1", "NULL")
		finds[pgtype.Float8](d, "float8", "0.1", "NULL")
		finds[pgtype.Numeric](d, "numeric", "1.50", "'NaN'", "NULL")
		finds[pgtype.UUID](d, "uuid", "'"+someUUID+"'", "NULL")
		finds[pgtype.Date](d, "date", "'2024-02-29'", "NULL")
		finds[pgtype.Time](d, "time(0)", "'10:30'", "'24:00'", "NULL")
		finds[pgtype.Timestamp](d, "timestamp", "'2024-02-29 10:30'", "NULL")
		finds[pgtype.Timestamptz](d, "timestamptz", "'2024-02-29 10:30Z'", "NULL")
		finds[pgtype.Interval](d, "interval", "'1 year 2 mons 3 days 04:05:06.5'", "'1 day'", "'-00:00:01'", "NULL")
		finds[pgtype.Point](d, "point", "'(1,2.5)'", "NULL")
		finds[pgtype.Polygon](d, "polygon", "'((0,0),(1,1),(1,0))'", "NULL")
		finds[pgtype.Bits](d, "varbit", "'101'", "NULL")
	})
}

func TestAPgtypeRangeIsKeptInARange(t *testing.T) {
	type numbers = pgtype.Range[pgtype.Int4]
	onPostgres(t, func(d db) {
		keeps[numbers](d, "int4range", "'[1,5)'", "'(,5)'", "'(,)'", "'empty'", "NULL")
		keeps[*pgtype.Range[pgtype.Numeric]](d, "numrange", "'(1.5,2]'", "NULL")
		keeps[pgtype.Range[pgtype.Date]](d, "daterange", "'[2024-02-29,)'")
		keeps[[]numbers](d, "int4range[]", `'{"[1,5)",empty,NULL}'`)
		reads(d, "tstzrange", "'(2024-02-29 00:00Z,)'", pgtype.Range[time.Time]{Lower: leapDay, LowerType: pgtype.Exclusive, UpperType: pgtype.Unbounded, Valid: true})
		unreadable[pgtype.Range[time.Time]](d, "tsrange", "'[2024-02-29,infinity)'")
		refuses(d, "int4range", numbers{Valid: true})

		r, _ := cells[pgtype.Range[int]](d, "int4range")
		row := &cell[pgtype.Range[int]]{1, pgtype.Range[int]{Lower: 1, Upper: 2, LowerType: pgtype.Inclusive, UpperType: pgtype.Inclusive, Valid: true}}
		require.NoError(d, r.Add(d.Context(), row))
		assert.Equal(d, pgtype.Range[int]{Lower: 1, Upper: 3, LowerType: pgtype.Inclusive, UpperType: pgtype.Exclusive, Valid: true}, row.V)
	})
}

func TestADurationIsKeptInAnInterval(t *testing.T) {
	onPostgres(t, func(d db) {
		finds[*time.Duration](d, "interval", "'0'", "'-00:00:01.5'", "'2562047:47:16.854775'", "NULL")
		r, table := cells[time.Duration](d, "interval", "'1 day'", "'-1 day 01:00'", "'2 days'")
		rows, err := r.Find(d.Context(), query.Query{})
		require.NoError(d, err)
		assert.Equal(d, -23*time.Hour, rows[1].V)
		rows[2].V += time.Hour + time.Nanosecond
		_, err = r.Batch().Update(rows...).Upsert(rows...).Save(d.Context(), atomically)
		require.NoError(d, err)
		assert.Equal(d, []string{"1 day", "-1 days +01:00:00", "49:00:00"}, d.texts("SELECT v::text FROM "+table+" ORDER BY id"), "days stay days")
		assert.Equal(d, 49*time.Hour, rows[2].V)
		for i, test := range []struct {
			where query.Filter
			want  []int64
		}{
			{query.Eq("v", 24*time.Hour+1), nil}, {query.Lt("v", 24*time.Hour+1), []int64{1, 2}}, {query.Ge("v", 24*time.Hour+1), []int64{3}},
			{query.Le("v", -23*time.Hour-1), nil}, {query.Gt("v", -23*time.Hour-1), []int64{1, 2, 3}},
		} {
			assert.Equal(d, test.want, ids(d, r, query.Query{Where: test.where}), i)
		}
		for columnType, want := range map[string]time.Duration{"interval(0)": 49*time.Hour + time.Second, "interval hour": 49 * time.Hour, "interval day": 48 * time.Hour} {
			r, _ := cells[time.Duration](d, columnType)
			row := &cell[time.Duration]{1, 49*time.Hour + 1900*time.Millisecond}
			require.NoError(d, r.Add(d.Context(), row))
			assert.Equal(d, want, row.V)
			assert.Equal(d, []int64{1}, ids(d, r, query.Query{Where: query.Eq("v", want)}), columnType)
		}
	})
}

// unreadable checks that each way to read a value names its row and its column.
func unreadable[V any](d db, columnType string, literals ...string) {
	d.Helper()
	for _, literal := range literals {
		r, table := cells[V](d, columnType)
		d.exec("INSERT INTO " + table + " VALUES (4711, " + literal + ")")
		var failures [6]error
		_, failures[0] = r.Get(d.Context(), 4711)
		_, failures[1] = r.Find(d.Context(), query.Query{})
		_, failures[2] = r.Page(d.Context(), query.Query{Limit: 1})
		for _, failures[3] = range r.Stream(d.Context(), query.Query{}) {
			continue
		}
		_, failures[4] = r.Mutate(d.Context(), 4711, func(*cell[V]) error { return nil })
		_, failures[5] = r.MutateWhere(d.Context(), query.All(), atomically, func(*cell[V]) error { return nil })
		for i, err := range failures {
			require.ErrorIs(d, err, contracts.ErrSchema, "%d: %s %s", i, columnType, literal)
			assert.ErrorContains(d, err, "4711")
			assert.ErrorContains(d, err, `column "v"`)
		}
	}
}

func TestAValueThatItsFieldCannotHoldNamesItsRowAndColumn(t *testing.T) {
	onPostgres(t, func(d db) {
		unreadable[time.Time](d, "timestamptz", "'infinity'", "'0044-03-15 BC'", "'294276-01-01'", "NULL")
		unreadable[*time.Time](d, "date", "'-infinity'", "'0001-02-29 BC'", "'5874897-01-01'")
		unreadable[float64](d, "float8", "'NaN'", "'Infinity'")
		unreadable[decimal.Decimal](d, "numeric", "'NaN'")
		unreadable[time.Duration](d, "interval", "'1 mon'", "'200000 days'")
		unreadable[[]string](d, "text[]", "'{{a},{b}}'", "'{a,NULL}'", "'[0:0]={a}'")
		unreadable[[][]int](d, "int4[]", "'{1}'")
		unreadable[[]int8](d, "int4[]", "'{300}'")
		unreadable[[2]int](d, "int4[]", "'{1}'")
		unreadable[[]float64](d, "float8[]", "'{NaN}'")
		unreadable[[]time.Time](d, "date[]", "'{infinity}'", `'{"0044-03-15 BC"}'`)
		unreadable[pq.StringArray](d, "text[]", "'{a,NULL}'")
		unreadable[netip.Addr](d, "inet", "'10.0.0.1/8'")
		unreadable[netip.Addr](d, "text", "'none'", "'2001:DB8::1'")
	})
	t.Run("sqlite", func(t *testing.T) {
		d := open(t, storetest.SQLite(t))
		unreadable[float64](d, "REAL", "9e999")
		unreadable[time.Time](d, "DATETIME", "'infinity'")
	})
}
