package upsertby_test

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestUpsertByFindsWhatADefaultWouldCollideWith(t *testing.T) {
	type visit struct {
		ID     string
		Email  string
		Tenant string `repo:"readonly"`
		Locale string `repo:"default"`
		Status string `repo:"default"`
		Day    time.Time
		Pages  int
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		partial := " WHERE status = 'open'"
		if isMySQL(url) {
			partial = ""
		}
		store, _ := open(t, url, "text", `CREATE TABLE visit (id varchar(50) PRIMARY KEY, email varchar(50), tenant varchar(9) NOT NULL DEFAULT (lower('ACME')),
			locale varchar(2) NOT NULL DEFAULT 'en', status varchar(9) DEFAULT 'open', day date DEFAULT (date('2020-01-02')), pages int)`,
			"CREATE UNIQUE INDEX u ON visit (tenant, email, locale, day)"+partial)
		visits, err := repokit.For[visit, string](t.Context(), store)
		require.NoError(t, err)
		by := []string{"tenant", "email", "locale", "day"}
		first, second, other := &visit{Pages: 1}, &visit{Pages: 2}, &visit{Locale: "de"}
		require.NoError(t, visits.UpsertBy(t.Context(), by, first))
		_, err = visits.Batch().UpsertBy(by, other, second).Save(t.Context(), contracts.BatchOptions{})
		require.NoError(t, err)
		first.Pages = 2
		require.Equal(t, first, second)
		require.NotEqual(t, first.ID, other.ID)
	})
}

func TestUpsertByTakesNoNumberToLookForIt(t *testing.T) {
	type invoice struct {
		ID     string
		Number int64
	}
	store, _ := open(t, storetest.Postgres(t), "text", "CREATE TABLE invoice (id text PRIMARY KEY, number bigserial UNIQUE)", "INSERT INTO invoice VALUES ('zero', 0)")
	invoices, err := repokit.For[invoice, string](t.Context(), store)
	require.NoError(t, err)
	added := &invoice{ID: "new"}
	require.NoError(t, invoices.UpsertBy(t.Context(), []string{"number"}, added))
	require.Equal(t, &invoice{"new", 1}, added)
}

func TestUpsertByKeepsTheQueuesOrderInAnIndexThatTheStructLacks(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		_, people := open(t, url, "text UNIQUE", caseless(url, "person", "name"), "INSERT INTO person (email, name) VALUES ('ann', 'x')")
		_, err := people.Batch().UpsertBy(byEmail, &person{Email: "ann", Name: "y"}, &person{Email: "bob", Name: "X"}).
			Save(t.Context(), contracts.BatchOptions{RequireAtomic: true})
		require.NoError(t, err, "the first has freed the name")
		_, err = people.Batch().UpsertBy(byEmail, &person{Email: "ann", Name: "z"}, &person{Email: "cy", Name: "z"}).Save(t.Context(), contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		require.Equal(t, []string{"z", "X"}, names(t, people))
	})
}

func TestUpsertByTheKeyComparesAsItsIndexDoes(t *testing.T) {
	type login struct {
		Email string `repo:"key"`
		Count int
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, _ := open(t, url, "text", "CREATE TABLE login (email varchar(50) PRIMARY KEY, count int)", caseless(url, "login", "email"))
		logins, err := repokit.For[login, string](t.Context(), store)
		require.NoError(t, err)
		require.NoError(t, logins.UpsertBy(t.Context(), byEmail, &login{"ann", 1}))
		require.NoError(t, logins.UpsertBy(t.Context(), byEmail, &login{"ANN", 2}))
		stored, err := logins.Find(t.Context(), query.Query{})
		require.NoError(t, err)
		require.Equal(t, []*login{{"ann", 2}}, stored)
	})
}

func TestUpsertByGivesUpOnARowThatAPolicyKeepsFromIt(t *testing.T) {
	role := "r" + strings.ToLower(rand.Text())
	store, people := open(t, storetest.Postgres(t), "text UNIQUE", "INSERT INTO person (email, erased) VALUES ('readable', NULL), ('hidden', 'yes')", "CREATE ROLE "+role)
	defer exec(t, store, "DROP OWNED BY "+role, "DROP ROLE "+role)
	exec(t, store, "GRANT ALL ON person, person_id_seq TO "+role, `DO $$ BEGIN EXECUTE format('GRANT USAGE ON SCHEMA %I TO `+role+`', current_schema); END $$`,
		`ALTER TABLE person ENABLE ROW LEVEL SECURITY; CREATE POLICY reads ON person FOR SELECT USING (erased IS NULL);
		CREATE POLICY adds ON person FOR INSERT WITH CHECK (true); CREATE POLICY edits ON person FOR UPDATE USING (name = 'mine')`)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	for _, email := range []string{"hidden", "readable"} {
		require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) error {
			if _, err := repokit.Select[string](ctx, store, "SELECT set_config('role', ?, true)", role); err != nil {
				return err
			}
			return people.UpsertBy(ctx, byEmail, &person{Email: email, Name: "mine"})
		}), contracts.ErrDuplicate)
	}
}
