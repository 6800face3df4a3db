package mysql_test

import (
	"cmp"
	"database/sql"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	driver "github.com/go-sql-driver/mysql"
	"github.com/google/uuid"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// borrowed returns a bench whose store runs on an application's pool.
func (b bench) borrowed(configure func(*driver.Config)) (bench, *sql.DB) {
	b.Helper()
	config := storetest.MySQLConfig(b, b.url)
	configure(config)
	db := storetest.OpenMySQL(b, config)
	store, err := repokit.New(b.Context(), mysql.FromDB(db))
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, store.Close()) })
	b.store = store
	return b, db
}

// planner has a store with one connection, whose reads of rows the server counts.
type planner struct {
	bench
	db *sql.DB
}

const plannedRows = 3000

func newPlanner(t *testing.T) planner {
	t.Helper()
	b, db := newBench(t).borrowed(func(*driver.Config) {})
	db.SetMaxOpenConns(1)
	b.exec(`CREATE TABLE numbers (n INT PRIMARY KEY);
		INSERT INTO numbers WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 99) SELECT 100 * a.n + b.n + 1 FROM s a, s b WHERE a.n < %d`, plannedRows/100)
	return planner{b, db}
}

func (p planner) rowsRead() (sum int) {
	rows, err := p.db.QueryContext(p.Context(), "SHOW SESSION STATUS LIKE 'Handler_read%'")
	require.NoError(p, err)
	defer func() { require.NoError(p, errors.Join(rows.Err(), rows.Close())) }()
	for rows.Next() {
		var n int
		require.NoError(p, rows.Scan(new(string), &n))
		sum += n
	}
	return sum
}

// seeks checks that each query's first two pages read only a small part of a table.
func seeks[T any, K comparable](p planner, r *repokit.Repository[T, K], name string, queries ...query.Query) {
	p.Helper()
	for _, q := range queries {
		before := p.rowsRead()
		q.Limit = cmp.Or(q.Limit, 500)
		page, err := r.Page(p.Context(), q)
		require.NoError(p, err, name)
		assert.NotEmpty(p, page.Items, "%s %.100v", name, q.Where)
		if q.After = page.Next; q.After != "" {
			_, err = r.Page(p.Context(), q)
			require.NoError(p, err, name)
		}
		assert.Less(p, p.rowsRead()-before, plannedRows/3, "%s %.100v", name, q)
	}
}

// indexServes fills a column with an expression of n. Its index must find two of the values, and perhaps more.
func indexServes[V any](p planner, sqlType, value string, ordered bool, more ...query.Filter) string {
	p.Helper()
	r, table := slots[V](p.bench, sqlType)
	p.exec("INSERT INTO %s (id, indexed) SELECT n, %s FROM numbers; ANALYZE TABLE %[1]s", table, value)
	rows, err := r.GetMany(p.Context(), 1500, 1501)
	require.NoError(p, err)
	a, b := *rows[0].Indexed, *rows[1].Indexed
	for _, where := range append(more, query.Eq("indexed", a), query.In("indexed", a, b)) {
		seeks(p, r, sqlType, query.Query{Where: where, OrderBy: []query.Order{query.Asc("plain")}})
	}
	if ordered {
		seeks(p, r, sqlType, query.Query{Where: query.Ge("indexed", a), OrderBy: []query.Order{query.Asc("indexed")}, Limit: 5},
			query.Query{OrderBy: []query.Order{query.Desc("indexed"), query.Desc("id")}, Limit: 5})
	}
	return table
}

func TestAnIndexServesEachKindOfColumn(t *testing.T) {
	p := newPlanner(t)
	const name = "CONCAT(HEX(n), 'Ki')"
	searches := []query.Filter{query.HasPrefix("indexed", "5DC"), query.EqFold("indexed", "5dckI")}
	for _, sqlType := range []string{"VARCHAR(9)", "VARCHAR(9) COLLATE utf8mb4_bin", "CHAR(9) CHARACTER SET latin1", "TEXT CHARACTER SET utf8mb3"} {
		table := indexServes[string](p, sqlType, name, false, searches...)
		if !strings.HasPrefix(sqlType, "TEXT") {
			native := tableOf[slot[string], int64](p.bench, p.store, table, repokit.WithNativeComparison())
			seeks(p, native, sqlType, query.Query{OrderBy: []query.Order{query.Asc("indexed")}, Limit: 5})
		}
	}
	indexServes[string](p, "VARBINARY(1024)", name, true, searches...)
	indexServes[int](p, "INT UNSIGNED", "n", true)
	indexServes[int](p, "BIT(12)", "n", true)
	indexServes[string](p, "BIGINT UNSIGNED", "18446744073709551615 - n", true)
	indexServes[decimal.Decimal](p, "DECIMAL(9, 2)", "n / 100", true)
	indexServes[float64](p, "FLOAT", "n / 10", true)
	indexServes[time.Time](p, "DATE", "'2000-01-01' + INTERVAL n DAY", true)
	indexServes[time.Time](p, "TIMESTAMP NULL", "'2000-01-01' + INTERVAL n DAY", true)
	indexServes[time.Duration](p, "TIME", "SEC_TO_TIME(n)", true)
	indexServes[uuid.UUID](p, "BINARY(16)", "UNHEX(LEFT(SHA2(n, 256), 32))", true)
	indexServes[uuid.UUID](p, "CHAR(32)", "LEFT(SHA2(n, 256), 32)", true)
	indexServes[netip.Addr](p, "VARCHAR(45)", "INET_NTOA(n)", false)
	indexServes[decimal.Decimal](p, "VARCHAR(20)", "CAST(n / 8 AS CHAR)", false)
}

func TestAnIndexServesTheColumnsOfANewTable(t *testing.T) {
	type product struct {
		ID    string
		Name  string          `repo:"index"`
		Code  decimal.Decimal `repo:"unique"`
		Price decimal.Decimal `repo:"index"`
		Stock *int            `repo:"index"`
	}
	p := newPlanner(t)
	r := tableOf[product, string](p.bench, p.store, "product")
	p.exec("INSERT INTO product (id, name, code, price, stock) SELECT n, CONCAT('É', n), n, n / 8, NULLIF(n %% 3, 0) FROM numbers; ANALYZE TABLE product")
	byCode := []query.Order{query.Asc("code")}
	for _, where := range []query.Filter{
		query.Eq("name", "É7"), query.HasPrefix("name", "É77"), query.EqFold("name", "é77"), query.In("code", "7.0", 8), query.Eq("price", 1.5), query.HasPrefix("id", "77"),
	} {
		seeks(p, r, "product", query.Query{Where: where, OrderBy: byCode})
	}
	seeks(p, r, "product", query.Query{Limit: 5}, query.Query{OrderBy: []query.Order{query.Asc("stock")}, Limit: 5},
		query.Query{OrderBy: []query.Order{query.Desc("stock"), query.Desc("id")}, Limit: 5})
}

func TestADriversOptionsChangeNoValue(t *testing.T) {
	type values struct {
		ID     int64
		At     time.Time
		Stamp  time.Time
		Day    string
		Span   time.Duration
		Single float32
		Seen   float64
		Flag   bool
		Bits   int
		Big    string
		Price  decimal.Decimal
		Ref    uuid.UUID
		Name   string
		Data   []byte
	}
	at := time.Date(2024, 3, 10, 12, 30, 0, 1000, time.UTC)
	want := values{
		1, at, at.Truncate(time.Second), "2024-03-10", -100 * time.Hour, 0.1, 19.99, true, 49, "18446744073709551615",
		decimal.RequireFromString("12345678901234567.89"), uuid.UUID{0xff, '\'', '\\'}, `é'\?`, []byte{0xff, 0, '\''},
	}
	b := newBench(t)
	b.exec(`CREATE TABLE sample (id BIGINT UNSIGNED PRIMARY KEY, at DATETIME(6), stamp TIMESTAMP NULL, day DATE, span TIME, single FLOAT, seen FLOAT,
		flag BIT(1), bits BIT(8), big BIGINT UNSIGNED, price DECIMAL(20, 2), ref BINARY(16), name VARCHAR(9) CHARACTER SET latin1, data BLOB)`)
	for _, configure := range []func(*driver.Config){
		func(*driver.Config) {},
		func(c *driver.Config) {
			c.ParseTime, c.Loc, c.InterpolateParams, c.Params = true, time.FixedZone("", -8*3600), true, map[string]string{"time_zone": "'+09:00'"}
		},
	} {
		b, _ := b.borrowed(configure)
		r := tableOf[values, int64](b, b.store, "sample")
		require.NoError(t, r.Add(t.Context(), new(want)))
		found, err := r.Find(t.Context(), query.Query{Where: query.And(
			query.Eq("at", at), query.Eq("stamp", want.Stamp), query.Eq("single", want.Single), query.Eq("ref", want.Ref), query.Eq("name", want.Name),
			query.SQL("t.at = ? AND t.stamp < ? AND t.price = ? AND t.data = ? AND t.flag = ?", at, at, want.Price, want.Data, true),
			query.Not(query.SQL("t.price = ?", want.Price.Add(decimal.New(1, -2)))))})
		require.NoError(t, err)
		assert.Equal(t, []*values{&want}, found)
		selected, err := repokit.Select[values](t.Context(), b.store, "SELECT * FROM sample WHERE at = ? LIMIT ?", at, 1)
		require.NoError(t, err)
		assert.Equal(t, []values{want}, selected)
		require.NoError(t, r.DeleteByKey(t.Context(), 1))
	}
}
