package mysql_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// declared returns the URL of a new database in which some statements have run, and a store on it.
func declared(t *testing.T, statements string) (string, *repokit.Store) {
	t.Helper()
	mysqlURL := storetest.MySQL(t)
	storetest.ExecMySQL(t, mysqlURL, statements)
	return mysqlURL, sqltest.Open(t, mysqlURL)
}

func runsMariaDB(t *testing.T, mysqlURL string) bool {
	t.Helper()
	return strings.Contains(queryOne[string](t, outsider(t, mysqlURL), "SELECT VERSION()"), "MariaDB")
}

func databaseIn(t *testing.T, mysqlURL string) string {
	t.Helper()
	return storetest.MySQLConfig(t, mysqlURL).DBName
}

func allRows[T any, K comparable](t *testing.T, r *repokit.Repository[T, K]) []*T {
	t.Helper()
	found, err := r.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	return found
}

func TestACollectionMayNameItsDatabaseAndMustIfTheURLHasNone(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	database := databaseIn(t, mysqlURL)
	sqltest.Accounts(t, sqltest.Open(t, mysqlURL), "ann")
	store := sqltest.Open(t, strings.Replace(mysqlURL, "/"+database, "/", 1))

	_, err := repokit.For[sqltest.Account, string](t.Context(), store)
	require.ErrorIs(t, err, contracts.ErrSchema)
	assert.ErrorContains(t, err, "the connection has no database")
	for _, name := range []string{database + ".account", strings.ToUpper(database + ".account")} {
		assert.Len(t, allRows(t, sqltest.For[sqltest.Account, string](t, store, repokit.WithCollection(name))), 1, name)
	}

	storetest.ExecMySQL(t, mysqlURL, "DROP DATABASE "+database)
	assert.Empty(t, allRows(t, sqltest.For[sqltest.Account, string](t, store, repokit.WithCollection(database+".account"))), "the database is created too")
}

func TestANameFollowsAnApplicationsUseAndThenComesBack(t *testing.T) {
	home, away := storetest.MySQL(t), storetest.MySQL(t)
	sqltest.Accounts(t, sqltest.Open(t, away), "away")
	store := sqltest.Open(t, home)
	accounts := sqltest.Accounts(t, store, "home")
	tx, err := outsider(t, away).BeginTx(t.Context(), nil) // it is rolled back when the test ends
	require.NoError(t, err)
	require.NoError(t, store.Join(t.Context(), tx, func(ctx context.Context) error {
		_, err := accounts.Mutate(ctx, "away", sqltest.Deposit)
		return err
	}))
	require.NoError(t, tx.Commit())
	assert.Equal(t, []*sqltest.Account{{ID: "home", Version: 1}}, allRows(t, accounts))
}

func TestATableWithoutTransactionsIsOnlyRead(t *testing.T) {
	for _, engine := range []string{"MyISAM", "MEMORY", "CSV"} {
		key := map[bool]string{false: "PRIMARY KEY"}[engine == "CSV"]
		mysqlURL, store := declared(t, "CREATE TABLE account (id varchar(9) NOT NULL "+key+", balance int NOT NULL, version int NOT NULL) ENGINE="+engine+
			"; INSERT INTO account VALUES ('ann', 5, 1)")
		_, err := repokit.For[sqltest.Account, string](t.Context(), store, repokit.WithSchema(repokit.SchemaExtend))
		require.ErrorIs(t, err, contracts.ErrSchema, engine)
		assert.ErrorContains(t, err, "ENGINE=InnoDB")
		assert.Equal(t, engine, queryOne[string](t, outsider(t, mysqlURL), "SELECT ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE()"))

		accounts := sqltest.For[sqltest.Account, string](t, store, repokit.ReadOnly())
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := accounts.Get(ctx, "ann")
			return err
		}), engine)
	}
}

func TestATableIsDescribedWhileItIsLockedAndDDLWaitsForIt(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	sqltest.Accounts(t, sqltest.Open(t, mysqlURL), "ann")
	release, db := holdOpen(t, mysqlURL, "LOCK TABLES account WRITE"), outsider(t, mysqlURL)
	altered := make(chan error)
	go func() {
		_, err := db.ExecContext(t.Context(), "ALTER TABLE account ADD note int")
		altered <- err
	}()
	require.Eventually(t, func() bool {
		return queryOne[bool](t, db, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND STATE LIKE '%metadata lock'")
	}, time.Minute, time.Millisecond)

	_, err := repokit.For[sqltest.Account, string](t.Context(), sqltest.Open(t, mysqlURL))
	release()
	require.NoError(t, err)
	require.NoError(t, <-altered)
}

func TestAStructIsRightAfterATriggerThatItsUserMayNotSee(t *testing.T) {
	type ticket struct {
		ID      int64
		Title   string
		Code    string `repo:"readonly"`
		Edits   int
		Comment *string
	}
	mysqlURL, _ := declared(t, `
		CREATE TABLE ticket (id bigint AUTO_INCREMENT PRIMARY KEY, title varchar(20), code varchar(20) NOT NULL, edits int, comment varchar(20) NOT NULL);
		CREATE TRIGGER coded BEFORE INSERT ON ticket FOR EACH ROW SET NEW.code = UPPER(NEW.title), NEW.comment = COALESCE(NEW.comment, 'none');
		CREATE TRIGGER counted BEFORE UPDATE ON ticket FOR EACH ROW SET NEW.edits = OLD.edits + 1`)
	for _, privileges := range []string{"SELECT, INSERT, UPDATE, DELETE", "SELECT, INSERT, UPDATE, DELETE, TRIGGER"} {
		tickets := sqltest.For[ticket, int64](t, sqltest.Open(t, narrowUser(t, mysqlURL, privileges)))
		one, two := &ticket{Title: "one"}, &ticket{Title: "two"}
		_, err := tickets.Batch().Add(one, two).Save(t.Context(), sqltest.Atomic)
		require.NoError(t, err)
		one.Title = "first"
		require.NoError(t, tickets.Update(t.Context(), one))
		assert.Equal(t, []*ticket{{one.ID, "first", "ONE", 1, new("none")}, {two.ID, "two", "TWO", 0, new("none")}}, []*ticket{one, two}, privileges)
	}
}

func TestAUserWhoMayOnlyReadDoesSoInATransactionAndLocksOnceItMayWrite(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	sqltest.Accounts(t, sqltest.Open(t, mysqlURL), "ann")
	readerURL := narrowUser(t, mysqlURL, "SELECT")
	store := sqltest.Open(t, readerURL)
	accounts := sqltest.For[sqltest.Account, string](t, store)
	get := func(ctx context.Context) error {
		_, err := accounts.Get(ctx, "ann")
		return err
	}
	require.NoError(t, store.Transact(t.Context(), get))

	storetest.ExecMySQL(t, mysqlURL, "GRANT UPDATE ON account TO "+storetest.MySQLConfig(t, readerURL).User)
	sqltest.Hold(t, store, get)
	assert.Zero(t, queryOne[int](t, outsider(t, mysqlURL), "SELECT COUNT(*) FROM (SELECT id FROM account FOR UPDATE SKIP LOCKED) AS free"))
}

func TestAUserWithPrivilegesOnSomeColumnsWritesThose(t *testing.T) {
	type login struct {
		ID    int64
		Email string `repo:"unique"`
	}
	type whole struct {
		login
		Secret *string
	}
	mysqlURL := storetest.MySQL(t)
	sqltest.For[whole, int64](t, sqltest.Open(t, mysqlURL), repokit.WithCollection("login"))
	narrowURL := narrowUser(t, mysqlURL, "USAGE")
	read := "id, email"
	if runsMariaDB(t, mysqlURL) { // it shows an index only to a user who may use all of its columns
		read += ", " + queryOne[string](t, outsider(t, mysqlURL), "SELECT COLUMN_NAME FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND EXTRA LIKE '%INVISIBLE'")
	}
	storetest.ExecMySQL(t, mysqlURL, "GRANT SELECT ("+read+"), INSERT (id, email), UPDATE (email) ON login TO "+storetest.MySQLConfig(t, narrowURL).User)
	logins := sqltest.For[login, int64](t, sqltest.Open(t, narrowURL))
	ann := &login{Email: "ann"}
	require.NoError(t, logins.Add(t.Context(), ann))
	ann.Email = "anne"
	require.NoError(t, logins.Update(t.Context(), ann))
	assert.Equal(t, &contracts.DuplicateError{Collection: "login", Index: "email", Columns: []string{"email"}}, duplicateIn(logins.Add(t.Context(), &login{Email: "anne"})))
}

func TestABatchSeesWhatAForeignKeyFromAnotherDatabaseHasCarriedOn(t *testing.T) {
	type country struct {
		ID   int64
		Code string
	}
	type city struct {
		ID      int64
		Country *string
		People  int
	}
	mysqlURL, store := declared(t, "CREATE TABLE country (id int PRIMARY KEY, code char(2) UNIQUE); INSERT INTO country VALUES (1, 'BU')")
	otherURL, _ := declared(t, "CREATE TABLE city (id int PRIMARY KEY, country char(2), people int, FOREIGN KEY (country) REFERENCES "+
		databaseIn(t, mysqlURL)+".country (code) ON UPDATE CASCADE ON DELETE SET NULL); INSERT INTO city VALUES (1, 'BU', 0)")
	countries := sqltest.For[country, int64](t, store)
	cities := sqltest.For[city, int64](t, store, repokit.WithCollection(databaseIn(t, otherURL)+".city"))

	yangon := &city{1, new("BU"), 5}
	_, err := store.Save(t.Context(), sqltest.Atomic, cities.Batch().Update(yangon), countries.Batch().Update(&country{1, "MM"}))
	require.NoError(t, err)
	assert.Equal(t, &city{1, new("MM"), 5}, yangon)
	_, err = store.Save(t.Context(), sqltest.Atomic, cities.Batch().Update(yangon), countries.Batch().DeleteByKey(1))
	require.NoError(t, err)
	assert.Nil(t, yangon.Country)
}

func TestEverySortOfIndexAndColumnIsUnderstood(t *testing.T) {
	type page struct {
		ID     int64
		Path   string `repo:"unique"`
		Body   string
		Length int
		Hidden int `repo:"default"`
	}
	const columns = "id bigint NOT NULL, path varchar(50) NOT NULL, body text, length int AS (CHAR_LENGTH(body)) VIRTUAL, hidden int INVISIBLE DEFAULT 7, "
	tables := map[string]string{
		"descending and full-text": "PRIMARY KEY (id DESC), UNIQUE (path DESC), FULLTEXT (body))",
		"no primary key":           "UNIQUE (path), UNIQUE (id))",
		"a prefix":                 "PRIMARY KEY (id), UNIQUE (path(10)), KEY (body(10)))",
	}
	if runsMariaDB(t, storetest.MySQL(t)) {
		tables["ignored"] = "PRIMARY KEY (path), UNIQUE (id) IGNORED)"
		tables["hash"] = "PRIMARY KEY (id), UNIQUE (path) USING HASH)"
		tables["history"] = "PRIMARY KEY (id), UNIQUE (path)) WITH SYSTEM VERSIONING"
		tables["named history"] = "since timestamp(6) AS ROW START, till timestamp(6) AS ROW END, PERIOD FOR SYSTEM_TIME (since, till), " + tables["history"]
	} else {
		tables["invisible"] = "PRIMARY KEY (path), UNIQUE (id) INVISIBLE)"
		tables["functional"] = "PRIMARY KEY (id), UNIQUE ((LOWER(path))), KEY ((id + 1)))"
	}
	for name, rest := range tables {
		t.Run(name, func(t *testing.T) {
			_, store := declared(t, "CREATE TABLE page ("+columns+rest)
			pages, ctx := sqltest.For[page, int64](t, store), t.Context()
			first, second, again := &page{ID: 1, Path: "/a", Body: "one"}, &page{ID: 2, Path: "/b"}, &page{ID: 3, Path: "/A", Body: "three"}
			_, err := pages.Batch().Add(first, second).Save(ctx, sqltest.Atomic)
			require.NoError(t, err)
			assert.Equal(t, &page{1, "/a", "one", 3, 7}, first)
			assert.Equal(t, &contracts.DuplicateError{Collection: "page", Index: "path", Columns: []string{"path"}}, duplicateIn(pages.Add(ctx, again)))
			require.NoError(t, pages.UpsertBy(ctx, []string{"path"}, again))
			require.NoError(t, pages.Delete(ctx, second))
			require.NoError(t, pages.Add(ctx, second))
			assert.Equal(t, []*page{{1, "/A", "three", 5, 7}, second}, allRows(t, pages))
		})
	}
}

func TestAPartitionedTableSaysWhatItsUniqueIndexesMustInclude(t *testing.T) {
	type visit struct {
		ID   int64 `repo:"key"`
		Year int   `repo:"key"`
	}
	type coded struct {
		visit
		Code string `repo:"unique"`
	}
	type key struct {
		ID   int64
		Year int
	}
	_, store := declared(t, "CREATE TABLE visit (id bigint, year int, PRIMARY KEY (id, year)) PARTITION BY RANGE (year) (PARTITION old VALUES LESS THAN (2000))")
	visits := sqltest.For[visit, key](t, store)
	require.NoError(t, visits.Add(t.Context(), &visit{1, 1999}))
	require.ErrorIs(t, visits.Add(t.Context(), &visit{1, 2001}), contracts.ErrConstraint)
	_, err := repokit.For[coded, key](t.Context(), store, repokit.WithCollection("visit"), repokit.WithSchema(repokit.SchemaExtend))
	assert.ErrorContains(t, err, "must include what it is partitioned by (year)")
}

func TestATableThatChangesUnderAStoreIsReadAgain(t *testing.T) {
	mysqlURL, store := declared(t, "CREATE TABLE account (id varchar(9) NOT NULL, balance int, version int, UNIQUE one (id)); INSERT INTO account VALUES ('ann', 0, 1)")
	accounts := sqltest.For[sqltest.Account, string](t, store)
	deposit := func() error {
		_, err := accounts.Mutate(t.Context(), "ann", sqltest.Deposit)
		return err
	}
	for _, change := range []string{
		"DO 0", "ALTER TABLE account ADD note int FIRST", "ALTER TABLE account DROP INDEX one, ADD PRIMARY KEY (id)",
		"ALTER TABLE account MODIFY balance bigint", "RENAME TABLE account TO Account",
	} {
		storetest.ExecMySQL(t, mysqlURL, change)
		require.NoError(t, deposit(), change)
	}
	storetest.ExecMySQL(t, mysqlURL, "DROP TABLE Account")
	assert.ErrorContains(t, deposit(), `table "account" is missing`)
}

func TestAViewOfATableThatIsGoneIsErrSchema(t *testing.T) {
	_, store := declared(t, "CREATE TABLE base (id varchar(9), balance int, version int); CREATE VIEW account AS SELECT * FROM base; DROP TABLE base")
	accounts, err := repokit.For[sqltest.Account, string](t.Context(), store)
	if err == nil { // MySQL may remember the view's columns
		_, err = accounts.Get(t.Context(), "ann")
	}
	assert.ErrorIs(t, err, contracts.ErrSchema)
}
