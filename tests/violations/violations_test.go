// Package violations_test checks what DuplicateError and ConstraintError say of tables that were there first.
package violations_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5/pgconn"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/lib/pq"
	"github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type member struct {
	ID       int64
	Email    string `repo:"unique"`
	NickName string
	Gone     *int64
}

// database is a store on one of the drivers.
type database struct {
	*testing.T
	*repokit.Store
	url  string
	open func(url string) *repokit.Store
}

func eachPostgres(t *testing.T, test func(database)) {
	t.Run("pq", func(t *testing.T) { test(byURL(t, storetest.Postgres(t))) })
	t.Run("pgx", func(t *testing.T) {
		d := database{T: t, url: storetest.Postgres(t)}
		d.open = func(url string) *repokit.Store {
			db, err := sql.Open("pgx", url)
			require.NoError(t, err)
			store, err := repokit.New(t.Context(), postgres.FromDB(db))
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, errors.Join(store.Close(), db.Close())) })
			return store
		}
		d.Store = d.open(d.url)
		test(d)
	})
}

// eachButMySQL is for partial indexes and deferred constraints, which MySQL lacks, and for indexes on expressions, which MariaDB does.
func eachButMySQL(t *testing.T, test func(database)) {
	t.Run("sqlite", func(t *testing.T) { test(byURL(t, storetest.SQLite(t))) })
	eachPostgres(t, test)
}

func eachDatabase(t *testing.T, test func(database)) {
	eachButMySQL(t, test)
	t.Run("mysql", func(t *testing.T) { test(byURL(t, storetest.MySQL(t))) })
}

// eachThatTakes returns the databases on which an index can have a definition.
func eachThatTakes(definition string) func(*testing.T, func(database)) {
	if strings.Contains(definition, "WHERE") || strings.Contains(definition, "lower(") {
		return eachButMySQL
	}
	return eachDatabase
}

func byURL(t *testing.T, url string) database {
	open := func(url string) *repokit.Store {
		store, err := repokit.Open(t.Context(), url)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		return store
	}
	return database{t, open(url), url, open}
}

func (d database) isSQLite() bool { return strings.HasPrefix(d.url, "sqlite") }

func (d database) isMySQL() bool { return strings.HasPrefix(d.url, "mysql") }

func (d database) either(onSQLite, onServer string) string {
	if d.isSQLite() {
		return onSQLite
	}
	return onServer
}

func (d database) exec(statements string) {
	d.Helper()
	if d.isMySQL() {
		storetest.ExecMySQL(d, d.url, strings.NewReplacer(`"`, "`", " text", " varchar(50)", ";;", ";").Replace(statements))
		return
	}
	require.NoError(d, d.SQL(d.Context(), func(db contracts.DBTX) error {
		_, err := db.ExecContext(d.Context(), statements)
		return err
	}))
}

const memberTable = `CREATE TABLE member (id bigint PRIMARY KEY, email varchar(50) NOT NULL, "NickName" text NOT NULL, gone bigint);`

// members runs some DDL, and returns the repository with ann in it.
func (d database) members(ddl string) *repokit.Repository[member, int64] {
	d.Helper()
	d.exec(ddl + `; INSERT INTO member (id, email, "NickName") VALUES (1, 'ann@x', 'ann')`)
	members, err := repokit.For[member, int64](d.Context(), d.Store)
	require.NoError(d, err)
	return members
}

// refuses adds a member in every way, and checks that each fails with want.
func refuses[E error](d database, members *repokit.Repository[member, int64], m member, want E) {
	d.Helper()
	ctx, batch := d.Context(), func(opts contracts.BatchOptions, added ...*member) error {
		_, err := members.Batch().Add(added...).Save(d.Context(), opts)
		return err
	}
	for way, err := range map[string]error{
		"alone":            members.Add(ctx, new(m)),
		"in a transaction": d.Transact(ctx, func(ctx context.Context) error { return members.Add(ctx, new(m)) }),
		"atomic":           batch(contracts.BatchOptions{RequireAtomic: true}, &member{ID: 77, Email: "new@x", NickName: "new"}, new(m)),
		"best effort":      batch(contracts.BatchOptions{}, new(m), new(m), &member{ID: 1, Email: "ann@x", NickName: "ann"}),
	} {
		got, _ := errors.AsType[E](err)
		assert.Equal(d, want, got, "%s: %v", way, err)
	}
}

func taken(index string, columns ...string) *contracts.DuplicateError {
	return &contracts.DuplicateError{Collection: "member", Index: index, Columns: columns}
}

func broken(constraint string) *contracts.ConstraintError {
	return &contracts.ConstraintError{Collection: "member", Constraint: constraint}
}

var waysToBeUnique = []string{
	"(email)", "(lower(email))", "(email) WHERE gone IS NULL", `( LOWER(CAST("email" AS text)) DESC ) WHERE (gone IS NULL AND email <> ')') -- ?` + "\n",
}

func TestAPartialOrLowerIndexSatisfiesTheUniqueTagAndIsNamedByIt(t *testing.T) {
	for _, definition := range waysToBeUnique {
		eachThatTakes(definition)(t, func(d database) {
			members := d.members(memberTable + "CREATE UNIQUE INDEX one_email ON member " + definition + `; CREATE UNIQUE INDEX one_name ON member ("NickName")`)
			refuses(d, members, member{2, "ann@x", "bob", nil}, taken("email", "email"))
			refuses(d, members, member{2, "bob@x", "ann", nil}, taken("one_name", "nick_name"))
			refuses(d, members, member{2, "ann@x", "ann", nil}, taken("email", "email"))
			refuses(d, members, member{1, "ann@x", "ann", nil}, taken("key", "id"))
			if strings.Contains(definition, "WHERE") {
				refuses(d, members, member{2, "ann@x", "ann", new(int64(1))}, taken("one_name", "nick_name"))
			}

			_, err := repokit.For[member, int64](d.Context(), d.open(d.url), repokit.WithSchema(adapters.SchemaExtend))
			require.NoError(d, err)
			d.exec("DROP INDEX one_email" + map[bool]string{true: " ON member"}[d.isMySQL()])
			assert.NoError(d, members.Add(d.Context(), &member{2, "ann@x", "bob", nil}), "SchemaExtend has added no index")
		})
	}
}

func TestAnotherExpressionDoesNotSatisfyTheUniqueTagNorAPartialIndexTheKey(t *testing.T) {
	for _, ddl := range []string{
		memberTable + "CREATE UNIQUE INDEX i ON member (lower(substr(email, 1, 2)))",
		memberTable + `CREATE UNIQUE INDEX i ON member (lower(email), "NickName")`,
		`CREATE TABLE member (id bigint, email text UNIQUE, nick_name text, gone bigint); CREATE UNIQUE INDEX i ON member (id) WHERE gone IS NULL`,
	} {
		eachButMySQL(t, func(d database) {
			d.exec(ddl)
			_, err := repokit.For[member, int64](d.Context(), d.Store)
			assert.ErrorIs(d, err, contracts.ErrSchema, ddl)
		})
	}
}

const uniqueEmail = "CREATE UNIQUE INDEX one_email ON member (email);"

func TestAnIndexOnExpressionsGivesTheColumnsInThem(t *testing.T) {
	eachButMySQL(t, func(d database) {
		members := d.members(memberTable + uniqueEmail + `CREATE UNIQUE INDEX odd ON member (coalesce(gone, 0), upper("NickName"))`)
		refuses(d, members, member{2, "bob@x", "ANN", nil}, taken("odd", "gone", "nick_name"))
	})
}

func TestAnIndexThatIsNewerThanTheRepositoryIsNamed(t *testing.T) {
	for _, term := range []string{`"NickName"`, `lower("NickName")`} {
		eachThatTakes(term)(t, func(d database) {
			members := d.members(memberTable + uniqueEmail)
			byURL(d.T, d.url).exec("CREATE UNIQUE INDEX late ON member (" + term + ")")
			err := d.Transact(d.Context(), func(ctx context.Context) error { return members.Add(ctx, &member{2, "bob@x", "ann", nil}) })
			got, _ := errors.AsType[*contracts.DuplicateError](err)
			assert.Equal(d, taken("late", "nick_name"), got)
			refuses(d, members, member{2, "bob@x", "ann", nil}, taken("late", "nick_name"))
		})
	}
}

// trigger returns the DDL of a trigger that runs a statement after each insert of a member called eve.
func (d database) trigger(name, statement string) string {
	if d.isMySQL() {
		return "CREATE TRIGGER " + name + ` AFTER INSERT ON member FOR EACH ROW IF NEW."NickName" = 'eve' THEN ` + statement + "; END IF"
	}
	return d.either(
		"CREATE TRIGGER "+name+` AFTER INSERT ON member WHEN NEW."NickName" = 'eve' BEGIN `+statement+"; END",
		"CREATE FUNCTION run() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN "+statement+"; RETURN NULL; END$$;"+
			"CREATE TRIGGER "+name+` AFTER INSERT ON member FOR EACH ROW WHEN (NEW."NickName" = 'eve') EXECUTE FUNCTION run()`)
}

func TestADuplicateInAnotherTableIsNotBlamedOnTheStructsColumns(t *testing.T) {
	eachDatabase(t, func(d database) {
		members := d.members(memberTable + uniqueEmail + "CREATE TABLE seen (email text); CREATE UNIQUE INDEX seen_once ON seen (email);" +
			"INSERT INTO seen VALUES ('eve@x');" + d.trigger("note", "INSERT INTO seen VALUES (NEW.email)"))
		want := &contracts.DuplicateError{Collection: "seen", Index: "seen_once"}
		if d.isMySQL() {
			version, err := repokit.Select[string](d.Context(), d.Store, "SELECT VERSION()")
			require.NoError(d, err)
			if strings.Contains(version[0], "MariaDB") { // its error names no table
				want.Collection = "member"
			}
		}
		refuses(d, members, member{2, "eve@x", "eve", nil}, want)
	})
}

func TestAConstraintIsNamedAsFarAsTheDatabaseTells(t *testing.T) {
	eachDatabase(t, func(d database) {
		raise, onTable := d.either("SELECT RAISE(ABORT, 'it''s eve')", "RAISE 'it is eve'"), d.either("", " ON member")
		if d.isMySQL() {
			raise, onTable = "SIGNAL SQLSTATE '45000'", ""
		}
		members := d.members(`CREATE TABLE reason (id bigint PRIMARY KEY);
			CREATE TABLE member (id bigint PRIMARY KEY, email text NOT NULL UNIQUE, "NickName" text NOT NULL, gone bigint,
				CONSTRAINT has_at CHECK (email LIKE '%@%'), CONSTRAINT has_reason FOREIGN KEY (gone) REFERENCES reason (id));` + d.trigger("no_eve", raise))
		refuses(d, members, member{2, "bob", "bob", nil}, broken("has_at"))
		refuses(d, members, member{2, "bob@x", "bob", new(int64(9))}, broken(d.either("", "has_reason")))
		refuses(d, members, member{2, "eve@x", "eve", nil}, broken("no_eve"))

		type nameless struct {
			ID       int64
			Email    string
			NickName *string
		}
		repository, err := repokit.For[nameless, int64](d.Context(), d.Store, repokit.WithCollection("member"))
		require.NoError(d, err)
		for range 2 { // the database refuses it; and without a trigger, which might fill it in, repokit does
			got, _ := errors.AsType[*contracts.ConstraintError](repository.Add(d.Context(), &nameless{2, "bob@x", nil}))
			assert.Equal(d, broken("nick_name"), got)
			d.exec("DROP TRIGGER IF EXISTS no_eve" + onTable)
			repository, err = repokit.For[nameless, int64](d.Context(), d.open(d.url), repokit.WithCollection("member"))
			require.NoError(d, err)
		}
	})
}

func TestTheDriversErrorStaysReachable(t *testing.T) {
	eachDatabase(t, func(d database) {
		err := d.members(memberTable+uniqueEmail).Add(d.Context(), &member{2, "ann@x", "bob", nil})
		assert.True(d, errors.As(err, new(sqlite3.Error)) || errors.As(err, new(*pq.Error)) || errors.As(err, new(*pgconn.PgError)) ||
			errors.As(err, new(*mysql.MySQLError)))
		assert.ErrorContains(d, err, "repokit: add member 2: duplicate: (email) is taken: ")
	})
}

func TestAnExclusionIsNoDuplicate(t *testing.T) {
	eachPostgres(t, func(d database) {
		members := d.members(memberTable + uniqueEmail + `ALTER TABLE member ADD CONSTRAINT apart EXCLUDE ("NickName" WITH =)`)
		refuses(d, members, member{2, "bob@x", "ann", nil}, broken("apart"))
		_, err := members.Batch().Add(&member{2, "bob@x", "ann", nil}).DeleteByKey(1).Save(d.Context(), contracts.BatchOptions{})
		assert.ErrorIs(d, err, contracts.ErrConstraint)
		assert.NotErrorIs(d, err, contracts.ErrDuplicate)
	})
}

func TestADeferredConstraintIsNamedAtTheCommit(t *testing.T) {
	eachButMySQL(t, func(d database) {
		members := d.members(`CREATE TABLE reason (id bigint PRIMARY KEY); CREATE TABLE member (id bigint PRIMARY KEY,
			email text NOT NULL UNIQUE` + d.either("", " INITIALLY DEFERRED") + `, "NickName" text NOT NULL,
			gone bigint CONSTRAINT has_reason REFERENCES reason DEFERRABLE INITIALLY DEFERRED)`)
		err := d.Transact(d.Context(), func(ctx context.Context) error { return members.Add(ctx, &member{2, "ann@x", "bob", nil}) })
		duplicate, _ := errors.AsType[*contracts.DuplicateError](err)
		assert.Equal(d, taken("email", "email"), duplicate)

		err = d.Transact(d.Context(), func(ctx context.Context) error { return members.Add(ctx, &member{2, "bob@x", "bob", new(int64(9))}) })
		constraint, _ := errors.AsType[*contracts.ConstraintError](err)
		assert.Equal(d, &contracts.ConstraintError{Collection: d.either("", "member"), Constraint: d.either("", "has_reason")}, constraint)

		refuses(d, members, member{2, "ann@x", "bob", nil}, taken("email", "email"))
	})
}

func TestAPartitionsIndexIsNamedAsItsTables(t *testing.T) {
	eachPostgres(t, func(d database) {
		d.exec(`CREATE TABLE visit (id bigint PRIMARY KEY, "Code" text, UNIQUE ("Code", id)) PARTITION BY RANGE (id);
			CREATE TABLE early PARTITION OF visit FOR VALUES FROM (0) TO (10); CREATE UNIQUE INDEX local ON early ("Code")`)
		type visit struct {
			ID   int64
			Code string
		}
		visits, err := repokit.For[visit, int64](d.Context(), d.Store)
		require.NoError(d, err)
		byURL(d.T, d.url).exec("CREATE TABLE late PARTITION OF visit FOR VALUES FROM (10) TO (20); INSERT INTO visit VALUES (1, 'a'), (11, 'a')")
		for added, want := range map[visit]contracts.DuplicateError{
			{1, "b"}:  {Collection: "visit", Index: "key", Columns: []string{"id"}},
			{11, "b"}: {Collection: "visit", Index: "key", Columns: []string{"id"}},
			{2, "a"}:  {Collection: "visit", Index: "local", Columns: []string{"code"}},
		} {
			err := d.Transact(d.Context(), func(ctx context.Context) error { return visits.Add(ctx, &added) })
			got, _ := errors.AsType[*contracts.DuplicateError](err)
			assert.Equal(d, &want, got)
		}
	})
}

func TestARoleThatMayNotSeeTheRowInItsWayLearnsTheColumns(t *testing.T) {
	for _, rights := range []string{
		"GRANT INSERT, SELECT (id) ON member TO narrow",
		"GRANT ALL ON member TO narrow; ALTER TABLE member ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON member USING (id > 1) WITH CHECK (true)",
	} {
		eachPostgres(t, func(d database) {
			d.members(memberTable + uniqueEmail + `CREATE UNIQUE INDEX one_name ON member ("NickName") WHERE gone IS NULL`)
			role := "narrow_" + strings.ToLower(rand.Text())
			d.exec(strings.ReplaceAll("CREATE ROLE narrow; DO $$BEGIN EXECUTE format('GRANT USAGE ON SCHEMA %I TO narrow', current_schema()); END$$;"+rights, "narrow", role))
			d.Cleanup(func() { storetest.Exec(d, d.url, "DROP OWNED BY "+role+"; DROP ROLE "+role) })
			narrow := d
			narrow.Store = d.open(d.url + "&role=" + role)
			members, err := repokit.For[member, int64](d.Context(), narrow.Store)
			require.NoError(d, err)
			refuses(narrow, members, member{2, "ann@x", "bob", nil}, taken("email", "email"))
			refuses(narrow, members, member{2, "bob@x", "ann", nil}, taken("one_name", "nick_name"))
		})
	}
}

func TestATableWithAPartialIndexOpensWhileItIsLocked(t *testing.T) {
	d := byURL(t, storetest.Postgres(t))
	d.exec(memberTable + "CREATE UNIQUE INDEX one_email ON member (lower(email)) WHERE gone IS NULL")
	require.NoError(t, d.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, d.SQL(ctx, func(db contracts.DBTX) error {
			_, err := db.ExecContext(ctx, "LOCK TABLE member")
			return err
		}))
		_, err := repokit.For[member, int64](t.Context(), d.open(d.url))
		return err
	}))
}
