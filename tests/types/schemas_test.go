package types_test

import (
	"context"
	"crypto/rand"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestTheTypesOfExtensionsAreKept(t *testing.T) {
	t.Parallel()
	server, name := storetest.Postgres(t), "repokit_test_"+strings.ToLower(rand.Text())
	storetest.Exec(t, server, "CREATE DATABASE "+name)
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name) })
	location, err := url.Parse(server)
	require.NoError(t, err)
	location.Path = name
	d := open(t, location.String())
	d.exec("CREATE SCHEMA " + location.Query().Get("search_path") + "; CREATE SCHEMA x; CREATE EXTENSION hstore SCHEMA x; CREATE EXTENSION citext SCHEMA x; CREATE EXTENSION ltree SCHEMA x")

	reads(d, "x.hstore", `'a=>1, "b \"c"=>"NULL"'`, map[string]string{"a": "1", `b "c`: "NULL"})
	reads(d, "x.hstore", "''", map[string]string{})
	unreadable[map[string]string](d, "x.hstore", "'a=>NULL'")
	finds[pgtype.Hstore](d, "x.hstore", "'a=>NULL, b=>1'", "''", "NULL")
	finds[string](d, "x.ltree", "'a.b'", "'a'")
	reads(d, "x.citext[]", "'{Ann}'", []string{"Ann"})
}

// The table has the shapes that Rails, Django and Prisma give theirs.
func TestARowOfAFrameworksTableIsAddedChangedAndReadBack(t *testing.T) {
	type session struct {
		TokenHash []byte `repo:"key"`
		Scopes    []string
		RoleIDs   []int64
		SignInIP  *netip.Addr
		Timeout   time.Duration `repo:"default"`
		Pauses    []time.Duration
		Valid     string    `repo:"default"`
		Day       time.Time `repo:"created"`
		UpdatedAt time.Time `repo:"updated" concurrency:"token"`
	}
	onPostgres(t, func(d db) {
		d.exec(`CREATE TABLE "Session" ("tokenHash" bytea PRIMARY KEY, scopes varchar[] NOT NULL DEFAULT '{}', role_ids bigint[], sign_in_ip inet,
			timeout interval NOT NULL DEFAULT '14 days', pauses interval[], valid tstzrange DEFAULT '(,)', day date NOT NULL, "updatedAt" timestamp(3) NOT NULL)`)
		ctx, sessions := d.Context(), repository[session, string](d, "session")
		rows := []*session{
			{TokenHash: []byte{0, 1}}, {TokenHash: []byte{0, 2}, Scopes: []string{"read"}, Timeout: time.Hour + 1, Valid: "empty"},
			{TokenHash: []byte{255}, RoleIDs: []int64{7}, SignInIP: new(netip.IPv6Loopback()), Pauses: []time.Duration{time.Second + 1}},
		}
		_, err := sessions.Batch().Add(rows...).Update(rows...).Save(ctx, atomically)
		require.NoError(d, err)
		assert.Equal(d, 14*24*time.Hour, rows[0].Timeout)
		found, err := sessions.Find(ctx, query.Query{})
		require.NoError(d, err)
		assert.Equal(d, found, rows)

		d.exec(`UPDATE "Session" SET pauses = '{1 day}'`)
		result, err := sessions.MutateWhere(ctx, query.Or(query.Has("scopes", "read"), query.Eq("sign_in_ip", "::1")), atomically, func(s *session) error {
			s.Scopes = append(s.Scopes, "write")
			return nil
		})
		require.NoError(d, err)
		assert.Equal(d, 2, result.Updated)
		found, err = sessions.Find(ctx, query.Query{})
		require.NoError(d, err)
		_, err = sessions.Batch().Update(found...).Save(ctx, atomically)
		require.NoError(d, err)
		assert.Equal(d, []string{`{} 14 days {"1 day"}`, `{read,write} 01:00:00 {"1 day"}`, `{write} 14 days {"1 day"}`},
			d.texts(`SELECT concat_ws(' ', scopes, timeout, pauses) FROM "Session" ORDER BY "tokenHash"`))
	})
}

func TestATableThatHasBecomeAViewIsNotWrittenWithoutALock(t *testing.T) {
	d := open(t, storetest.Postgres(t))
	r, table := cells[int](d, "int", "1")
	d.exec("ALTER TABLE " + table + " RENAME TO renamed; CREATE VIEW " + table + ` AS SELECT id, v AS "V" FROM renamed`)
	_, err := r.Get(t.Context(), 1) // which meets the change, and reads the catalogue again
	require.NoError(t, err)
	assert.ErrorIs(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
		_, err := r.Mutate(ctx, 1, func(row *cell[int]) error {
			row.V++
			return nil
		})
		return err
	}), contracts.ErrNotSupported)
}

func TestAViewOnSQLiteComparesTextExactly(t *testing.T) {
	d := open(t, storetest.SQLite(t))
	d.exec("CREATE TABLE person (id integer, v TEXT COLLATE NOCASE); INSERT INTO person VALUES (1, 'ann'), (2, 'Ann'); CREATE VIEW shown AS SELECT * FROM person")
	assert.Equal(t, []int64{2}, ids(d, repository[cell[string], int64](d, "shown"), query.Query{Where: query.Eq("v", "Ann")}))
}

// plainQuerier is an adapter of the first release, which has never been asked to compare JSON.
type plainQuerier struct {
	adapters.Adapter
	adapters.Querier
}

func TestAddressesCompareOnAnAdapterThatDoesNotKnowThem(t *testing.T) {
	inner, err := adapters.Open(t.Context(), storetest.JSON(t))
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), plainQuerier{inner, keyScanner{inner}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	d := db{t, store}
	sorts(d, repository[cell[netip.Addr], int64](d, "address"), netip.MustParseAddr, addresses...)
}

// keyScanner answers only the query for all records in key order.
type keyScanner struct{ session adapters.Session }

func (q keyScanner) Query(ctx context.Context, req adapters.QueryRequest) error {
	if req.Where.Op != query.OpAll || len(req.OrderBy) > 1 {
		return contracts.ErrNotSupported
	}
	return q.session.Scan(ctx, adapters.ScanRequest{Schema: req.Schema, After: req.After, Yield: req.Yield, LockTimeout: req.LockTimeout})
}

func (keyScanner) Count(context.Context, adapters.QueryRequest) (int, error) {
	return 0, contracts.ErrNotSupported
}
