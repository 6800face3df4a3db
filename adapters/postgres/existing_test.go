package postgres_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type product struct {
	ID      string
	Name    string
	Code    string
	Stock   int64
	Units   int64
	Price   float64
	Exact   string
	Ratio   float64
	Light   float32
	State   string
	Doc     json.RawMessage
	Sizes   []int
	Tags    pq.StringArray
	Owner   uuid.UUID
	Born    time.Time
	Seen    time.Time
	Note    *string
	Total   float64
	Version int32 `concurrency:"token"`
}

const products = `CREATE TYPE state AS ENUM ('new', 'active'); CREATE DOMAIN short AS varchar(5);
CREATE TABLE product (id uuid PRIMARY KEY, name short, code char(4), stock int4, units numeric(3), price numeric(6,2), exact numeric(30,20),
	ratio real, light real, state state, doc jsonb, sizes json, tags text[], owner varchar(36), born date, seen timestamp(3), note text NOT NULL,
	total numeric GENERATED ALWAYS AS (price * 2) STORED, version int2, created timestamptz NOT NULL DEFAULT now())`

func newProduct() *product {
	return &product{
		Name: "héllo", Code: "ab", Stock: math.MaxInt32, Units: -999, Price: 9999.99, Exact: "0.12345678901234567891", Ratio: 0.1, Light: 0.1,
		State: "new", Doc: json.RawMessage(`{"a": "\\"}`), Sizes: []int{1, 2}, Tags: pq.StringArray{`a"b`, "c,d"}, Owner: uuid.New(),
		Born: time.Date(2000, 2, 29, 0, 0, 0, 0, time.UTC), Seen: time.Date(2024, 3, 2, 1, 2, 3, 4e6, time.UTC), Note: new("NULL"), Total: 19999.98,
	}
}

func openProducts(t *testing.T) (*repokit.Store, *repokit.Repository[product, string]) {
	t.Helper()
	store := sqltest.Open(t, storetest.Postgres(t)+"&timezone=Asia/Kolkata")
	sqltest.Exec(t, store, products)
	return store, sqltest.For[product, string](t, store)
}

func TestColumnsOfOtherTypesKeepWhatIsWritten(t *testing.T) {
	_, repository := openProducts(t)
	ctx, one, two, three := t.Context(), newProduct(), newProduct(), newProduct()
	require.NoError(t, repository.Add(ctx, one))
	require.NoError(t, repository.Update(ctx, one))
	_, err := repository.Batch().Add(two, three).Update(two, three).Save(ctx, sqltest.Atomic)
	require.NoError(t, err)
	one.Version, two.Version = 0, 0
	_, err = repository.Batch().Upsert(two, one).Save(ctx, contracts.BatchOptions{})
	require.NoError(t, err)
	found, err := repository.GetMany(ctx, one.ID, two.ID, three.ID)
	require.NoError(t, err)
	assert.Equal(t, []*product{one, two, three}, found)

	for i, filter := range []query.Filter{
		query.Eq("code", "ab"), query.Ne("code", "ab "), query.Ne("name", "héllo world"), query.Lt("stock", int64(1)<<40), query.In("units", -999, 1),
		query.Gt("price", 9999.985), query.Lt("exact", "0.2"), query.Ne("exact", "many"), query.Eq("ratio", 0.1), query.In("light", float32(0.1), float32(2)),
		query.In("state", "new", "active", "gone"), query.Gt("state", "active"), query.Lt("state", "other"), query.Contains("state", "ew"),
		query.Lt("born", one.Born.Add(time.Hour)), query.Ne("born", one.Born.Add(time.Hour)), query.Eq("seen", one.Seen),
		query.NotIn("id", "no UUID", uuid.NewString(), uuid.NewString()), query.Lt("id", "g"), query.HasPrefix("id", "0"),
	} {
		n, err := repository.Count(ctx, filter)
		require.NoError(t, err, i)
		assert.Equal(t, 3, n, "%v", filter)
	}
	_, err = repository.Get(ctx, "no UUID")
	assert.ErrorIs(t, err, contracts.ErrNotFound)
	assert.ErrorIs(t, repository.DeleteByKey(ctx, strings.ToUpper(one.ID)), contracts.ErrNotFound)
}

func TestAValueThatDoesNotFitIsRefusedByFieldAndColumn(t *testing.T) {
	_, repository := openProducts(t)
	for field, spoil := range map[string]func(*product){
		"ID":    func(p *product) { p.ID = "no UUID" },
		"Name":  func(p *product) { p.Name += " " },
		"Code":  func(p *product) { p.Code += " " },
		"Stock": func(p *product) { p.Stock++ },
		"Units": func(p *product) { p.Units-- },
		"Price": func(p *product) { p.Price = 0.001 },
		"Exact": func(p *product) { p.Exact = "1e10" },
		"Ratio": func(p *product) { p.Ratio = math.Pi },
		"State": func(p *product) { p.State = "gone" },
		"Doc":   func(p *product) { p.Doc = json.RawMessage("{") },
	} {
		bad := newProduct()
		spoil(bad)
		result, err := repository.Batch().Add(newProduct(), bad, newProduct()).Save(t.Context(), contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrInvalid, field)
		assert.ErrorContains(t, err, fmt.Sprintf("field %s does not fit column %q", field, strings.ToLower(field)))
		assert.Equal(t, 2, result.Added)
	}
	null := newProduct()
	null.Note = nil
	assert.ErrorIs(t, repository.Add(t.Context(), null), contracts.ErrConstraint)
}

func TestAColumnThatWasWidenedTakesMore(t *testing.T) {
	store, repository := openProducts(t)
	p := newProduct()
	require.NoError(t, repository.Add(t.Context(), p))
	sqltest.Exec(t, store, "ALTER TABLE product ALTER stock TYPE int8; ALTER TYPE state ADD VALUE 'gone'")
	p.Stock, p.State = math.MaxInt64, "gone"
	assert.NoError(t, repository.Update(t.Context(), p))
}

func TestAStoredValueThatDoesNotFitItsFieldIsNeverRounded(t *testing.T) {
	type reading struct {
		ID    int64
		Count int64
		Share float64
		At    time.Time
	}
	store := sqltest.Open(t, storetest.Postgres(t))
	sqltest.Exec(t, store, `CREATE TABLE reading (id int PRIMARY KEY, count numeric, share numeric, at timestamptz);
		INSERT INTO reading VALUES (1, 1.5, 1, now()), (2, 1, 1 / 3.0, now()), (3, 1, 'NaN', now()), (4, 1, 1, 'infinity'), (5, 2.00, 0.25000000000000000000, now());
		CREATE TABLE mistyped (id int PRIMARY KEY, count text, share numeric, at timestamptz)`)
	readings := sqltest.For[reading, int64](t, store)
	for id, field := range map[int64]string{1: "Count", 2: "Share", 3: "Share", 4: "At"} {
		_, err := readings.Get(t.Context(), id)
		require.ErrorIs(t, err, contracts.ErrSchema, id)
		assert.ErrorContains(t, err, "field "+field)
	}
	_, err := readings.Get(t.Context(), 5)
	assert.NoError(t, err)
	_, err = repokit.For[reading, int64](t.Context(), store, repokit.WithCollection("mistyped"))
	assert.ErrorContains(t, err, `ALTER COLUMN "count" TYPE bigint`)
}

func TestKeysAreGeneratedOnEveryKindOfTable(t *testing.T) {
	type ticket struct {
		ID      int32
		Version int64 `concurrency:"token"`
	}
	for name, ddl := range map[string]string{
		"serial":      "CREATE TABLE ticket (id serial PRIMARY KEY, version bigint)",
		"always":      "CREATE TABLE ticket (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, version bigint)",
		"plain":       "CREATE TABLE ticket (id int PRIMARY KEY, version bigint)",
		"deferrable":  "CREATE TABLE ticket (id serial PRIMARY KEY DEFERRABLE, version bigint)",
		"with a rule": "CREATE TABLE ticket (id serial PRIMARY KEY, version bigint); CREATE RULE r AS ON UPDATE TO ticket DO ALSO NOTIFY tickets",
		"partitioned": `CREATE TABLE ticket (id serial PRIMARY KEY, version bigint) PARTITION BY RANGE (id);
			CREATE TABLE low PARTITION OF ticket FOR VALUES FROM (0) TO (12); CREATE TABLE high PARTITION OF ticket DEFAULT`,
	} {
		t.Run(name, func(t *testing.T) {
			store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
			sqltest.Exec(t, store, ddl+"; INSERT INTO ticket OVERRIDING SYSTEM VALUE SELECT generate_series(1, 9)")
			schema := sqltest.Scalar[string](t, store, "SELECT current_schema()")
			tickets := sqltest.For[ticket, int32](t, store, repokit.WithCollection(strings.ToUpper(schema)+".Ticket"))
			all := []*ticket{{}, {}, {}, {ID: 20}, {}, {ID: 9}, {ID: 30}}
			require.NoError(t, tickets.Add(ctx, all[0]))
			_, err := tickets.Batch().Add(all[1:5]...).Upsert(all[5:]...).Update(all[1:3]...).Save(ctx, sqltest.Atomic)
			require.NoError(t, err)
			assert.Equal(t, []*ticket{{10, 1}, {11, 2}, {12, 2}, {20, 1}, {21, 1}, {9, 1}, {30, 1}}, all)

			require.NoError(t, tickets.Upsert(ctx, &ticket{ID: math.MaxInt32}))
			next := &ticket{}
			require.NoError(t, tickets.Add(ctx, next))
			assert.EqualValues(t, 31, next.ID)
		})
	}
}

func TestTextSortsByBytesAndComparesExactlyUnderAnyCollation(t *testing.T) {
	store, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	sqltest.Exec(t, store, `CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
		CREATE TABLE account (id text COLLATE blind PRIMARY KEY, balance bigint, version bigint)`)
	accounts := sqltest.Accounts(t, store, "ann", "Bob")
	_, err := accounts.GetMany(ctx, "ANN", "Bob")
	assert.ErrorIs(t, err, contracts.ErrNotFound)
	assert.ErrorIs(t, accounts.Upsert(ctx, &sqltest.Account{ID: "ANN"}), contracts.ErrDuplicate)
	found, err := accounts.Find(ctx, query.Query{Where: query.Or(query.Contains("id", "n"), query.HasPrefix("id", "B"))})
	require.NoError(t, err)
	assert.Equal(t, []*sqltest.Account{{ID: "Bob", Version: 1}, {ID: "ann", Version: 1}}, found)
}
