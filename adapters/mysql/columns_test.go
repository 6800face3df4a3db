package mysql_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/uuid"
	"github.com/lib/pq"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// slot has one value in a column without an index, and in one with an index.
type slot[V any] struct {
	ID             int64
	Plain, Indexed *V
}

type keyedBy[V any] struct {
	ID    V
	Count int
}

// bench tries columns of a server against the JSON adapter, which compares in Go.
type bench struct {
	*testing.T
	url           string
	store, oracle *repokit.Store
}

func newBench(t *testing.T) bench {
	t.Helper()
	t.Parallel()
	b := bench{T: t, url: storetest.MySQL(t)}
	b.store, b.oracle = b.open(b.url), b.open(storetest.JSON(t)+"?sync=off")
	return b
}

func (b bench) open(url string) *repokit.Store {
	b.Helper()
	store, err := repokit.Open(b.Context(), url)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, store.Close()) })
	return store
}

func (b bench) isMariaDB() bool {
	return strings.Contains(queryOne[string](b, outsider(b, b.url), "SELECT VERSION()"), "MariaDB")
}

// exec runs statements as a program does that has no strict mode.
func (b bench) exec(format string, args ...any) {
	b.Helper()
	storetest.ExecMySQL(b, b.url, "SET sql_mode = '', time_zone = '+00:00'; "+fmt.Sprintf(format, args...))
}

func tableOf[T any, K comparable](b bench, store *repokit.Store, table string, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	b.Helper()
	r, err := repokit.For[T, K](b.Context(), store, append(opts, repokit.WithCollection(table))...)
	require.NoError(b, err)
	return r
}

// slots makes a table with two columns of a type, and a row for each SQL literal. Their keys count from 1.
func slots[V any](b bench, sqlType string, literals ...string) (r *repokit.Repository[slot[V], int64], table string) {
	b.Helper()
	table = "t" + strings.ToLower(rand.Text())
	index := ", KEY (indexed)"
	switch word, _, _ := strings.Cut(sqlType, " "); {
	case strings.HasSuffix(word, "TEXT"), strings.HasSuffix(word, "BLOB"):
		index = ", KEY (indexed(3))"
	case word == "JSON":
		index = ""
	}
	sql := fmt.Sprintf("CREATE TABLE %s (id BIGINT PRIMARY KEY, plain %[2]s, indexed %[2]s%s)", table, sqlType, index)
	for i, literal := range literals {
		sql += fmt.Sprintf("; INSERT INTO %s VALUES (%d, %[3]s, %[3]s)", table, i+1, literal)
	}
	b.exec("%s", sql)
	return tableOf[slot[V], int64](b, b.store, table), table
}

// paged returns the keys of all of a query's pages.
func paged[V any](b bench, r *repokit.Repository[slot[V], int64], q query.Query) (keys []int64) {
	b.Helper()
	for range 100 {
		page, err := r.Page(b.Context(), q)
		require.NoError(b, err, "%+v", q)
		for _, row := range page.Items {
			keys = append(keys, row.ID)
		}
		if q.After = page.Next; q.After == "" {
			break
		}
	}
	return keys
}

// agrees checks that a column keeps some values and refuses others, and that it compares with them all as Go does.
func agrees[V any](b bench, sqlType string, held []V, refused ...V) {
	b.Helper()
	b.Run(fmt.Sprintf("%T on %s", held[0], sqlType), func(t *testing.T) {
		b := bench{t, b.url, b.store, b.oracle}
		r, table := slots[V](b, sqlType)
		oracle, rows := tableOf[slot[V], int64](b, b.oracle, table), []*slot[V]{}
		for i := range held {
			rows = append(rows, &slot[V]{int64(len(held) - i), &held[i], &held[i]})
		}
		for i := range 40 { // so that the index is worth using
			rows = append(rows, &slot[V]{ID: int64(100 + i)})
		}
		_, err := oracle.Batch().Add(rows...).Save(t.Context(), contracts.BatchOptions{})
		require.NoError(t, err)
		want, err := oracle.Find(t.Context(), query.Query{})
		require.NoError(t, err)
		holdsAll := func(_ any, err error) {
			t.Helper()
			require.NoError(t, err)
			found, err := r.Find(t.Context(), query.Query{})
			require.NoError(t, err)
			require.Equal(t, fmt.Sprint(valuesIn(want)), fmt.Sprint(valuesIn(found)))
		}
		holdsAll(r.Batch().Add(rows...).Save(t.Context(), contracts.BatchOptions{RequireAtomic: true}))
		holdsAll(r.Batch().Update(rows...).Save(t.Context(), contracts.BatchOptions{RequireAtomic: true}))
		holdsAll(nil, r.Update(t.Context(), rows[0]))
		for _, v := range refused {
			assert.ErrorIs(t, r.Add(t.Context(), &slot[V]{ID: 99, Plain: &v}), contracts.ErrInvalid, "%v", v)
		}
		for _, column := range []string{"plain", "indexed"} {
			for _, q := range questions(column, slices.Concat(held, refused)) {
				assert.Equal(t, paged(b, oracle, q), paged(b, r, q), "%.300v", q)
			}
		}
	})
}

func valuesIn[V any](rows []*slot[V]) (values []any) {
	for _, row := range rows {
		if row.Plain != nil && row.Indexed != nil {
			values = append(values, row.ID, *row.Plain, *row.Indexed)
		}
	}
	return values
}

func questions[V any](column string, values []V) (all []query.Query) {
	var operands []any
	ask := func(filters ...query.Filter) {
		for _, where := range filters {
			all = append(all, query.Query{Where: where, Limit: 100})
		}
	}
	for _, v := range values {
		operands = append(operands, v)
		ask(query.Eq(column, v), query.Lt(column, v), query.Le(column, v), query.Gt(column, v), query.Ge(column, v))
		if text, ok := any(v).(string); ok {
			ask(query.HasPrefix(column, text), query.Contains(column, text), query.EqFold(column, text), query.ContainsFold(column, text))
		}
	}
	ask(query.IsNull(column), query.In(column, operands[1:]...), query.NotIn(column, operands[1:]...))
	for _, order := range []query.Order{query.Asc(column), query.Desc(column)} {
		all = append(all, query.Query{Where: query.Lt("id", 102), OrderBy: []query.Order{order}, Limit: 2})
	}
	return all
}

// isKey checks that each of some values, which are in order, is a key of its own in a column.
func isKey[V comparable](b bench, sqlType string, values ...V) {
	b.Helper()
	ctx, table := b.Context(), "k"+strings.ToLower(rand.Text())
	b.exec("CREATE TABLE %s (id %s PRIMARY KEY, count INT)", table, sqlType)
	r := tableOf[keyedBy[V], V](b, b.store, table)
	var rows []*keyedBy[V]
	for _, v := range values {
		rows = append(rows, &keyedBy[V]{ID: v})
	}
	_, err := r.Batch().Add(rows...).Save(ctx, contracts.BatchOptions{})
	require.NoError(b, err, sqlType)
	for i, row := range rows {
		row.Count = i + 1
	}
	_, err = r.Batch().Update(rows...).Upsert(rows...).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
	require.NoError(b, err, sqlType)
	found, err := r.GetMany(ctx, values...)
	require.NoError(b, err, sqlType)
	assert.Equal(b, rows, found, sqlType)
	require.ErrorIs(b, r.Add(ctx, rows[0]), contracts.ErrDuplicate, sqlType)
	require.NoError(b, r.DeleteByKey(ctx, values[0]), sqlType)
	found, err = r.Find(ctx, query.Query{})
	require.NoError(b, err, sqlType)
	assert.Equal(b, rows[1:], found, sqlType)
}

// isNoKey checks that keys which a column cannot hold do not find the one that the server would make of them.
func isNoKey[V comparable](b bench, sqlType string, stored V, others ...V) {
	b.Helper()
	ctx, table := b.Context(), "k"+strings.ToLower(rand.Text())
	b.exec("CREATE TABLE %s (id %s PRIMARY KEY, count INT, KEY (count, id))", table, sqlType)
	r := tableOf[keyedBy[V], V](b, b.store, table)
	require.NoError(b, r.Add(ctx, &keyedBy[V]{ID: stored}))
	batch := r.Batch()
	for _, key := range others {
		n, err := r.Count(ctx, query.And(query.Eq("count", 0), query.Eq("id", key)))
		require.NoError(b, err)
		assert.Zero(b, n, "%s %v", sqlType, key)
		_, err = r.Get(ctx, key)
		assert.ErrorIs(b, err, contracts.ErrNotFound, "%s %v", sqlType, key)
		assert.ErrorIs(b, r.Update(ctx, &keyedBy[V]{key, 1}), contracts.ErrNotFound, "%s %v", sqlType, key)
		assert.ErrorIs(b, r.DeleteByKey(ctx, key), contracts.ErrNotFound, "%s %v", sqlType, key)
		batch.Update(&keyedBy[V]{key, 1})
	}
	for _, key := range others {
		batch.DeleteByKey(key)
	}
	result, _ := batch.Save(ctx, contracts.BatchOptions{})
	assert.Zero(b, result.Updated+result.Deleted, sqlType)
}

// reads checks what a field sees of an SQL literal, also through Select, and that to write it back changes nothing.
func reads[V any](b bench, sqlType, literal string, want V) {
	b.Helper()
	r, table := slots[V](b, sqlType, literal, literal)
	db := outsider(b, b.url)
	checksum := func() (sum string) {
		require.NoError(b, db.QueryRowContext(b.Context(), "CHECKSUM TABLE "+table).Scan(new(string), &sum))
		return sum
	}
	before := checksum()
	rows, err := r.Find(b.Context(), query.Query{})
	require.NoError(b, err, sqlType)
	assert.Equal(b, want, *rows[0].Plain, sqlType)
	require.NoError(b, r.Update(b.Context(), rows[0]), sqlType)
	_, err = r.Batch().Update(rows...).Upsert(rows...).Save(b.Context(), contracts.BatchOptions{RequireAtomic: true})
	require.NoError(b, err, sqlType)
	assert.Equal(b, before, checksum(), "%s %s", sqlType, literal)
}

func unreadable[V any](b bench, sqlType, literal string) {
	b.Helper()
	r, _ := slots[V](b, sqlType, literal)
	_, err := r.Get(b.Context(), 1)
	require.ErrorIs(b, err, contracts.ErrSchema, "%s %s", sqlType, literal)
	assert.ErrorContains(b, err, `column "plain"`)
}

func TestTextComparesByItsBytesInAnyCollationAndCharacterSet(t *testing.T) {
	b := newBench(t)
	ascii := []string{"", "ann", "Ann", "ann\t", "an", "ao", "z_%", "chz", "cz"}
	latin, astral := slices.Concat(ascii, []string{"Ánn", "é", "€", "ÿ"}), []string{"an😀", "an\U0010FFFF", "😁"}
	basic := slices.Concat(latin, []string{"\u212aİ", "ki", "an\uFFFFz"})
	all := slices.Concat(basic, astral, []string{"ann ", " "})
	for _, collation := range []string{"general_ci", "bin", "unicode_ci", "czech_ci"} {
		agrees(b, "VARCHAR(4) COLLATE utf8mb4_"+collation, all, "annie", "ann  ")
	}
	agrees(b, "TEXT CHARACTER SET utf8mb4", all)
	agrees(b, "CHAR(4) CHARACTER SET utf8mb3", basic, "an😀", "ann ")
	agrees(b, "VARCHAR(4) CHARACTER SET latin1", latin, "an😀", "\u0080", "я")
	agrees(b, "TINYTEXT CHARACTER SET ascii", ascii, "é", strings.Repeat("a", 255)+" ")
	agrees(b, "TINYTEXT CHARACTER SET utf16", all, strings.Repeat("a", 127)+" ")
	agrees(b, "VARCHAR(4) CHARACTER SET cp1251", []string{"?", "ё", "я", "Я", "а"}, "é", "😀")
	agrees(b, "VARCHAR(4) CHARACTER SET sjis", []string{"a", "あ", "ア", "漢"}, "é")
	agrees(b, "VARBINARY(8)", all, "123456789")
	isKey(b, "VARCHAR(9) CHARACTER SET latin1", "Bob", "ann", "é", "€")
	long := strings.Repeat("€", 341)
	isKey(b, "VARCHAR(3000) CHARACTER SET latin1", long+"B", long+"a", long+"c")
	isKey(b, "CHAR(9) CHARACTER SET utf16", "Bob", "ann", "😀")
}

func TestAKeyIsNotRoundedOrCutToFindARow(t *testing.T) {
	b := newBench(t)
	isNoKey(b, "TINYINT", 127, 128, 1<<40)
	isNoKey(b, "INT UNSIGNED", 1<<32-1, -1, 1<<32)
	isNoKey(b, "BIGINT UNSIGNED", "18446744073709551615", "-1", "18446744073709551616", "18446744073709551614.9")
	isNoKey(b, "INT", "7", "7.4", "6.5", "7x")
	isNoKey(b, "YEAR", 2024, 24, 4)
	isNoKey(b, "DECIMAL(3, 2)", "9.99", "9.991", "9.985", "10", "1e40")
	isNoKey(b, "VARCHAR(3) CHARACTER SET latin1", "an?", "an?x", "an? ", "AN?", "an😀")
	isNoKey(b, "VARBINARY(3)", "ann", "annie", "ann ")
	isNoKey(b, "BINARY(3)", "an ", "an", "an  ")
	isNoKey(b, "ENUM('a', 'b')", "b", "2", "B")
	isNoKey(b, "TIME", "01:00:00", "01:00:00.4", "1:00:00")
	isNoKey(b, "DATE", "2024-03-10", "2024-03-10 01:00:00", "2024-3-10")
}

func TestBytesAreNeitherPaddedNorConverted(t *testing.T) {
	b := newBench(t)
	agrees(b, "BINARY(2)", [][]byte{{0, 0}, {'a', 0}, {'a', ' '}, {255, 254}}, []byte{'a'}, []byte{}, []byte{1, 2, 3})
	agrees(b, "TINYBLOB", [][]byte{{}, {0}, {'a'}, {'a', ' '}, {255, 254}}, make([]byte, 256))
	agrees(b, "VARCHAR(4) CHARACTER SET latin1", [][]byte{[]byte("é"), []byte("E")}, []byte("я"))
	agrees(b, "BIT(9)", [][]byte{{0, 1}, {1, 255}}, []byte{2, 0}, []byte{1})
	unreadable[string](b, "BINARY(4)", "'a'")
}

func TestALabelIsNoPositionAndSortsAsText(t *testing.T) {
	b := newBench(t)
	agrees(b, `ENUM('small', 'it''s', 'a\\b,c', '1', 'Ärger') CHARACTER SET latin1`, []string{"small", "it's", `a\b,c`, "1", "Ärger"}, "2", "SMALL", "small ", "", "😀")
	agrees(b, "SET('b', 'a', '4')", []string{"", "b", "b,a", "a,4", "4"}, "a,b", "b,b", "1", "B", "b,")
	isKey(b, "ENUM('b', '1', 'a')", "1", "a", "b")
}

func TestIntegersKeepToTheirColumnsRange(t *testing.T) {
	b := newBench(t)
	agrees(b, "TINYINT", []int64{-128, 0, 127}, -129, 128, math.MinInt64, math.MaxInt64)
	agrees(b, "MEDIUMINT UNSIGNED", []int64{0, 1<<24 - 1}, -1, 1<<24)
	agrees(b, "INT(5) ZEROFILL", []int64{0, 7, 1<<32 - 1}, -1, 1<<32)
	agrees(b, "BIGINT UNSIGNED", []int64{0, math.MaxInt64 - 1, math.MaxInt64}, -1, math.MinInt64)
	agrees(b, "BIT(3)", []int64{0, 1, 7}, -1, 8, 49)
	agrees(b, "BIT(64)", []int64{0, 49, math.MaxInt64}, -1)
	agrees(b, "YEAR", []int64{0, 1901, 1970, 2024, 2155}, -1, 24, 70, 1900, 2156)
	agrees(b, "DECIMAL(20, 2)", []int64{-1, 1e17, 1e17 + 1}, 1e18)
	agrees(b, "DOUBLE", []int64{-1, 1 << 52}, 1<<54)
	agrees(b, "TINYINT(1)", []bool{false, true})
	agrees(b, "BIT(1)", []bool{false, true})
	isKey(b, "BIT(8)", 1, 49, 255)
	isKey(b, "YEAR", 1901, 2024)
	unreadable[bool](b, "TINYINT(1)", "7")
	unreadable[uint64](b, "BIGINT UNSIGNED", "9223372036854775808")
	unreadable[int](b, "DECIMAL(3, 1)", "1.5")
	reads(b, "TINYINT(1)", "7", 7)
	reads(b, "BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615")
	reads(b, "INT(5) ZEROFILL", "7", "7")
	reads(b, "DECIMAL(5, 2) ZEROFILL", "7", "7.00")
	isKey(b, "BIGINT UNSIGNED", "9", "18446744073709551614", "18446744073709551615")
}

func TestFloatsAreNeverRounded(t *testing.T) {
	b := newBench(t)
	agrees(b, "DOUBLE", []float64{-math.MaxFloat64, 0, math.SmallestNonzeroFloat64, 0.1, math.Nextafter(0.1, 1), math.MaxFloat64})
	agrees(b, "DOUBLE", []float32{-0.1, 0, 0.1, math.MaxFloat32})
	agrees(b, "FLOAT", []float32{-math.MaxFloat32, 0.1, 16777215, math.MaxFloat32})
	agrees(b, "FLOAT UNSIGNED", []float64{0, 0.1, 16777215}, -1, 0.100000001, 0.099999999, 16777217, 1e300)
	agrees(b, "FLOAT(7, 2)", []float64{-99999.99, -1.14, 0.1, 1.14, 19.99, 99999.99}, 1.141, 1.139, 1e5, -1e300)
	agrees(b, "FLOAT(7, 2)", []float32{-1.14, 0.1, 19.99}, 19.991, 1e5)
	agrees(b, "DOUBLE(7, 2)", []float64{-99999.99, -1.14, 0.1, 1.14, 99999.99}, 1.1400000000000001, 1.139, 1e5)
	agrees(b, "DOUBLE(7, 2)", []float32{-1.14, 0.1, 19.99}, 19.991)
	agrees(b, "DECIMAL(7, 2)", []float64{-0.1, 0, 0.1, 99999.99}, math.Nextafter(0.1, 1), 1e-40, -1e-40, 1e5, 1e300, -1e300)
	agrees(b, "DECIMAL(7, 2)", []float32{0.1, 19.99}, 19.991, 1e38)
	agrees(b, "BIGINT", []float64{-1, 0, 1 << 62}, 0.5, -0.5, 1<<63, 1e300)
	reads(b, "DOUBLE", "19.99", float32(19.99))
	reads(b, "DOUBLE(7, 2)", "1.14", 1.14)
	unreadable[float64](b, "DECIMAL(20, 0)", "9007199254740993")
}

func decimals(texts ...string) (all []decimal.Decimal) {
	for _, text := range texts {
		all = append(all, decimal.RequireFromString(text))
	}
	return all
}

func TestDecimalsCompareExactlyBeyondTheirColumnsDigits(t *testing.T) {
	b := newBench(t)
	nines := strings.Repeat("9", 35) + "." + strings.Repeat("9", 30)
	agrees(b, "DECIMAL(20, 2)", decimals("-1.5", "0", "1.5", "123456789012345678.01", "123456789012345678.02"),
		decimals("1.501", "1.499", "1.5000000000000000000000000000000000000001", "-1e-40", "1e18", "1e70", "-1e70")...)
	agrees(b, "DECIMAL(65, 30)", decimals("-"+nines, "1e-30", nines), decimals(nines+"9", "1e-31", "1e35")...)
	agrees(b, "DECIMAL(65, 0) UNSIGNED", decimals("0", "1e64"), decimals("-1", "0.5", "1e65")...)
	agrees(b, "BIGINT UNSIGNED", decimals("0", "18446744073709551614", "18446744073709551615"), decimals("-1", "0.5", "18446744073709551616")...)
	agrees(b, "VARCHAR(90) CHARACTER SET utf16", decimals("-1e70", "-1.25", "-1.2", "0", "1e-70", "12", "1e70"), decimals("1e90")...)
	agrees(b, "LONGTEXT", decimals("-1e2000", "1e-2000", "1."+strings.Repeat("3", 2000), "1."+strings.Repeat("3", 1999)+"2", "1."+strings.Repeat("3", 1999)+"4"))
}

func TestASumIsExactAtTheEndsOfItsColumn(t *testing.T) {
	b := newBench(t)
	nines := strings.Repeat("9", 65)
	for sqlType, terms := range map[string][]string{
		"DECIMAL(65, 0)": {nines, nines}, "DECIMAL(65, 30)": {nines[:35], nines[:35], "1e-30"}, "BIGINT UNSIGNED": {"18446744073709551615", "1"},
		"TEXT": {"0.1", "0.20", "-7"}, "BLOB": {"1e70", "1e-70"}, "YEAR": {"2024", "1901"}, "BIT(8)": {"255", "1"},
	} {
		r, _ := slots[decimal.Decimal](b, sqlType)
		for i, term := range decimals(terms...) {
			require.NoError(t, r.Add(t.Context(), &slot[decimal.Decimal]{ID: int64(i + 1), Plain: &term}))
		}
		sum, err := repokit.Sum[decimal.Decimal](t.Context(), r, "plain", query.All())
		require.NoError(t, err, sqlType)
		assert.Equal(t, decimal.Sum(decimal.Zero, decimals(terms...)...).String(), sum.String(), sqlType)
	}
	r, _ := slots[int64](b, "BIGINT UNSIGNED", "18446744073709551615")
	_, err := repokit.Sum[float64](t.Context(), r, "plain", query.All())
	assert.ErrorIs(t, err, contracts.ErrSchema)
}

func TestTimesKeepToTheirColumnsRange(t *testing.T) {
	b := newBench(t)
	var zero time.Time
	day, last := time.Date(2024, 3, 10, 0, 0, 0, 0, time.UTC), time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC)
	epoch := time.Unix(0, 0).UTC()
	agrees(b, "DATETIME(6)", []time.Time{zero, zero.Add(time.Microsecond), day, day.Add(time.Microsecond), last})
	agrees(b, "DATE", []time.Time{zero, day, last.Truncate(24 * time.Hour)})
	agrees(b, "TIMESTAMP(3) NULL", []time.Time{zero, epoch.Add(time.Second), day.Add(time.Millisecond), time.Unix(math.MaxInt32, 999e6).UTC()}, epoch, zero.Add(time.Second), last)
	agrees(b, "TIME(6)", []time.Duration{-838 * time.Hour, -time.Microsecond, 0, 100*time.Hour + time.Microsecond}, 839*time.Hour, math.MinInt64, math.MaxInt64)
	agrees(b, "TIME", []time.Time{zero, zero.Add(time.Hour), zero.Add(24 * time.Hour)})
	agrees(b, "DATE", []string{"0000-00-00", "2024-00-00", "2024-02-29"}, "2023-02-29", "2024-2-29", "2024-02-29 00:00:00", "x")
	agrees(b, "DATETIME(2)", []string{"0000-00-00 00:00:00.00", "2024-02-29 10:30:00.50"}, "2024-02-29 10:30:00.505", "2024-02-29")
	agrees(b, "TIME", []string{"-01:00:00", "09:30:00", "100:00:00"}, "9:30:00", "09:30:00.5", "839:00:00")
	isKey(b, "DATE", zero, day)
	isKey(b, "TIMESTAMP", epoch.Add(time.Second), day)
	unreadable[time.Time](b, "DATETIME", "'0000-00-00'")
	unreadable[time.Time](b, "DATE", "'2024-00-00'")
	unreadable[time.Time](b, "TIME", "'-01:00'")

	clocks, _ := slots[time.Duration](b, "TIME", "'01:00'", "'02:00'", "'03:00'")
	assert.Empty(t, paged(b, clocks, query.Query{Where: query.Eq("indexed", time.Hour+time.Millisecond), Limit: 9}))
	assert.Equal(t, []int64{1}, paged(b, clocks, query.Query{Where: query.Lt("indexed", time.Hour+time.Millisecond), Limit: 9}))
	for _, sqlType := range []string{"DATETIME", "TIMESTAMP NULL", "DATE"} {
		r, _ := slots[time.Time](b, sqlType, "'2024-03-09'", "'2024-03-10'", "'2024-03-11'")
		for _, column := range []string{"plain", "indexed"} {
			for _, past := range []time.Duration{time.Microsecond, 600 * time.Millisecond} {
				assert.Empty(t, paged(b, r, query.Query{Where: query.In(column, day.Add(past), day.Add(-past)), Limit: 9}), sqlType)
				assert.Empty(t, paged(b, r, query.Query{Where: query.Eq(column, day.Add(past)), Limit: 9}), sqlType)
				assert.Equal(t, []int64{2}, paged(b, r, query.Query{Where: query.And(query.Gt(column, day.Add(-past)), query.Lt(column, day.Add(past))), Limit: 9}), sqlType)
			}
		}
	}
}

func TestTheZeroDateIsTheZeroTimeWhereItIsTheDefault(t *testing.T) {
	b := newBench(t)
	const sqlType = "DATETIME NOT NULL DEFAULT '0000-00-00 00:00:00'"
	reads(b, sqlType, "0", time.Time{})
	unreadable[time.Time](b, sqlType, "'0001-01-01'")
	r, table := slots[time.Time](b, sqlType, "'2024-03-10'", "0", "0")
	assert.Equal(t, []int64{2, 3, 1}, paged(b, r, query.Query{OrderBy: []query.Order{query.Asc("indexed")}, Limit: 1}))
	assert.Equal(t, []int64{2, 3}, paged(b, r, query.Query{Where: query.Eq("indexed", time.Time{}), Limit: 9}))
	assert.Empty(t, paged(b, r, query.Query{Where: query.IsNull("plain"), Limit: 9}))

	type versioned struct {
		ID    int64
		Plain time.Time `concurrency:"token"`
	}
	tokens := tableOf[versioned, int64](b, b.store, table)
	row, err := tokens.Get(t.Context(), 2)
	require.NoError(t, err)
	stale := *row
	require.NoError(t, tokens.Update(t.Context(), row))
	assert.ErrorIs(t, tokens.Update(t.Context(), &stale), contracts.ErrConflict)
}

func TestAUUIDIsKeptAsTextOrAsBytes(t *testing.T) {
	b := newBench(t)
	ids := []uuid.UUID{uuid.MustParse("0192f0c1-7a3b-1c4d-8e5f-f0718293a4b5"), uuid.MustParse("aa92f0c1-7a3b-1c4d-8e5f-000000000000"), uuid.MustParse("ff000000-0000-4000-8000-000000002020")}
	types := []string{"BINARY(16)", "VARBINARY(16)", "CHAR(32)", "CHAR(36)", "VARCHAR(40) COLLATE utf8mb4_danish_ci", "BINARY(36)"}
	if b.isMariaDB() {
		types = append(types, "UUID")
		agrees(b, "UUID", []string{ids[0].String(), ids[1].String()}, strings.ToUpper(ids[1].String()), "none")
	}
	for _, sqlType := range types {
		agrees(b, sqlType, ids)
		isKey(b, sqlType, ids...)
	}
	unreadable[uuid.UUID](b, "CHAR(36)", "UPPER('"+ids[1].String()+"')")
}

func TestAddressesCompareAsInGo(t *testing.T) {
	b := newBench(t)
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	six := []netip.Addr{addr("::1"), addr("::102:304"), addr("::ffff:1.2.3.4"), addr("2001:db8:0:1:1:1:1:1"), addr("fe80::1")}
	others := []netip.Addr{{}, addr("9.0.0.1"), addr("10.0.0.1"), addr("fe80::1%eth0")}
	ips := []net.IP{net.ParseIP("::1"), net.ParseIP("9.0.0.1"), net.ParseIP("10.0.0.1"), net.ParseIP("fe80::1")}
	agrees(b, "VARCHAR(45) CHARACTER SET latin1", slices.Concat(six, others))
	agrees(b, "VARCHAR(45)", []netip.Prefix{prefix("10.0.0.0/8"), prefix("10.200.0.1/8"), prefix("10.0.0.0/9"), prefix("10.129.0.0/9"), prefix("10.128.0.0/10"), prefix("10.0.0.1/32"), prefix("::/0"), {}})
	agrees(b, "VARCHAR(8)", ips, net.ParseIP("10.0.0.10"))
	if b.isMariaDB() {
		agrees(b, "INET6", six, others...)
		agrees(b, "INET6", ips)
		agrees(b, "INET6", []string{"::1.2.3.4", "::ffff:1.2.3.4", "2001:db8::1:1:1:1:1", "fe80::1"}, "FE80::1", "1.2.3.4")
	}
}

func TestAJSONColumnKeepsEachNumberOrRefusesIt(t *testing.T) {
	b := newBench(t)
	floats := []float64{0.9868011474609375, 9.047117718000001e-5, 0.1, -1e21, 1e300, math.MaxFloat64, math.SmallestNonzeroFloat64}
	for i := range 2000 {
		floats = append(floats, math.Sin(float64(i))*math.Pow10(i%20-10))
	}
	r, _ := slots[[]float64](b, "JSON")
	require.NoError(t, r.Add(t.Context(), &slot[[]float64]{ID: 1, Plain: &floats}))
	found, err := r.First(t.Context(), query.Query{Where: query.Has("plain", floats[0])})
	require.NoError(t, err)
	assert.Equal(t, floats, *found.Plain)

	reads(b, "JSON", `'{"é":[1,9223372036854775807]}'`, map[string][]uint64{"é": {1, math.MaxInt64}})
	texts, _ := slots[string](b, "JSON", `'{"a": 1.5}'`, `'{"a": 2}'`)
	assert.Equal(t, []int64{1}, paged(b, texts, query.Query{Where: query.Eq("plain", `{"a": 1.5}`), Limit: 9}))
	assert.Equal(t, []int64{2, 1}, paged(b, texts, query.Query{OrderBy: []query.Order{query.Desc("plain")}, Limit: 1}))
	long := json.RawMessage(`[0.10000000000000000001]`)
	raw, _ := slots[json.RawMessage](b, "JSON")
	if err := raw.Add(t.Context(), &slot[json.RawMessage]{ID: 1, Plain: &long}); !b.isMariaDB() {
		assert.ErrorIs(t, err, contracts.ErrInvalid)
	}
}

func TestHasLooksAtEachRowsOwnList(t *testing.T) {
	b := newBench(t)
	for _, sqlType := range []string{"VARCHAR(20)", "TEXT"} {
		r, _ := slots[[]string](b, sqlType, `'["A"]'`, `'["a"]'`, `'["á"]'`, `'["\\u0061"]'`, `'["a "]'`, `'"a"'`, "'no JSON'", "NULL")
		assert.Equal(t, []int64{2, 4}, paged(b, r, query.Query{Where: query.Has("plain", "a"), Limit: 9}), sqlType)
	}
	long := strings.Repeat("é", 70_000)
	r, _ := slots[[]string](b, "MEDIUMTEXT", `'["`+long+`a"]'`, `'["`+long+`"]'`)
	assert.Equal(t, []int64{2}, paged(b, r, query.Query{Where: query.Has("plain", long), Limit: 9}))
	braces, _ := slots[pq.StringArray](b, "MEDIUMTEXT", `'{"a,",",b",NULL,"😀\n~1\\\\\\""}'`, `'{`+strings.Repeat(`"x",`, 5000)+`",",NULL,b}'`, "'{}'")
	for element, want := range map[string]int{",": 1, "b": 1, "B": 0, "NULL": 0, "": 0, "😀\n~1\\\"": 1} {
		n, err := braces.Count(t.Context(), query.Has("plain", element))
		require.NoError(t, err)
		assert.Equal(t, want, n, element)
	}
}

func TestLongValuesSortByAllOfTheirBytes(t *testing.T) {
	b := newBench(t)
	var texts []string
	for _, length := range []int{1023, 1024, 17_000} {
		for _, end := range []string{"b", "", "é", "a"} {
			texts = append(texts, strings.Repeat("x", length)+end)
		}
	}
	start := strings.Repeat("x", 1500)
	agrees(b, "VARCHAR(3000) CHARACTER SET latin1", []string{start + "B", start + "A", start + "b", start + "a"})
	texts = append(texts, texts[4], texts[8], strings.Repeat("y", 300_000))
	for _, sqlType := range []string{"LONGBLOB", "MEDIUMTEXT CHARACTER SET latin1"} {
		r, table := slots[string](b, sqlType)
		var want []int64
		for i := range texts {
			require.NoError(t, r.Add(t.Context(), &slot[string]{ID: int64(i + 1), Plain: &texts[i]}))
			want = append(want, int64(i+1))
		}
		slices.SortStableFunc(want, func(x, y int64) int { return strings.Compare(texts[x-1], texts[y-1]) })
		q := query.Query{OrderBy: []query.Order{query.Asc("plain")}, Limit: 7}
		assert.Equal(t, want, paged(b, r, q), sqlType)
		if sqlType != "LONGBLOB" {
			_, err := tableOf[slot[string], int64](b, b.store, table, repokit.WithNativeComparison()).Find(t.Context(), q)
			assert.ErrorIs(t, err, contracts.ErrNotSupported)
		}
	}
}

func TestAListOfAnyLengthIsOneFilter(t *testing.T) {
	b := newBench(t)
	r, _ := slots[string](b, "VARCHAR(9) CHARACTER SET latin1", "'é7'", "'É8'", "'x'")
	values := []any{"😀", "?1", `'\`}
	for i := range 70_000 {
		values = append(values, fmt.Sprint("é", i))
	}
	assert.Equal(t, []int64{1}, paged(b, r, query.Query{Where: query.In("indexed", values...), Limit: 9}))
}

func TestCaseIsIgnoredForManyLettersOrTheFilterIsRefused(t *testing.T) {
	b := newBench(t)
	var capitals []rune
	for r := rune(0); len(capitals) < 400; r++ {
		if unicode.ToLower(r) != r {
			capitals = append(capitals, r)
		}
	}
	r, _ := slots[string](b, "TEXT", "'"+string(capitals)+"'")
	assert.Equal(t, []int64{1}, paged(b, r, query.Query{Where: query.ContainsFold("plain", string(capitals[:190])), Limit: 9}))
	_, err := r.Count(t.Context(), query.EqFold("plain", string(capitals)))
	assert.ErrorIs(t, err, contracts.ErrNotSupported)
}
