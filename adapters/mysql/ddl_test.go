package mysql_test

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var extending = repokit.WithSchema(repokit.SchemaExtend)

// keepsApart adds entities whose keys or unique values differ only late, and checks that each is stored once.
func keepsApart[T any, K comparable](t *testing.T, mysqlURL string, entities ...*T) {
	t.Helper()
	r := sqltest.For[T, K](t, sqltest.Open(t, mysqlURL))
	_, err := r.Batch().Add(entities...).Save(t.Context(), sqltest.Atomic)
	require.NoError(t, err)
	for _, entity := range entities {
		require.ErrorIs(t, r.Add(t.Context(), entity), contracts.ErrDuplicate)
		require.NoError(t, r.Upsert(t.Context(), entity))
	}
	assert.Equal(t, entities, allRows(t, sqltest.For[T, K](t, sqltest.Open(t, mysqlURL), repokit.WithSchema(repokit.SchemaVerify))))
}

func TestAKeyOfAnyNumberOfColumnsTakesItsWholeLength(t *testing.T) {
	type three struct {
		A, B, C string    `repo:"key"`
		N       int       `repo:"key"`
		U       uuid.UUID `repo:"key"`
		Note    string    `repo:"index"`
	}
	type threeKey struct {
		A, B, C string
		N       int
		U       uuid.UUID
	}
	type five struct {
		A, B, C, D, E string `repo:"key"`
		Note          string `repo:"unique"`
	}
	type fiveKey struct{ A, B, C, D, E string }
	type many struct {
		A, B, C, D, E, F, G, H, I, J, K, L, M, N, O, P, Q int `repo:"key"`
	}
	type manyKey struct{ A, B, C, D, E, F, G, H, I, J, K, L, M, N, O, P, Q int }
	mysqlURL, long := storetest.MySQL(t), strings.Repeat("k", 1023)
	keepsApart[three, threeKey](t, mysqlURL, &three{C: long[44:] + "a"}, &three{C: long[44:] + "b"})
	keepsApart[five, fiveKey](t, mysqlURL, &five{E: long + "a", Note: "1"}, &five{E: long + "b", Note: "2"}, &five{A: long + "a", Note: "3"})
	keepsApart[many, manyKey](t, mysqlURL, &many{Q: 1}, &many{Q: 2})
}

func TestAUniqueIndexRefusesOnlyTheSameValueHoweverLong(t *testing.T) {
	type link struct {
		ID            int64
		URL           string `repo:"unique"`
		A, B, C, D, E string `repo:"unique:all"`
		Data          []byte `repo:"unique:all"`
	}
	mysqlURL, long := storetest.MySQL(t), strings.Repeat("é", 100_000)
	links := sqltest.For[link, int64](t, sqltest.Open(t, mysqlURL))
	for _, l := range []*link{
		{URL: long + "a", A: long, B: "x"}, {URL: long + "A", A: long + "x"}, {URL: long + "a ", Data: []byte(long + "1")}, {URL: long, Data: []byte(long + "2")},
	} {
		l.Data = append([]byte{}, l.Data...)
		require.NoError(t, links.Add(t.Context(), l))
		assert.Equal(t, "url", duplicateIn(links.Add(t.Context(), &link{URL: l.URL})).Index)
		same := *l
		same.ID, same.URL = 0, "other"
		assert.Equal(t, "all", duplicateIn(links.Add(t.Context(), &same)).Index)
		same.URL = l.URL
		require.NoError(t, links.UpsertBy(t.Context(), []string{"url"}, &same))
		assert.Equal(t, l.ID, same.ID)
	}
}

type chore struct {
	ID    int64
	Name  string    `repo:"unique"`
	State string    `repo:"index"`
	Due   time.Time `repo:"index"`
}

func TestOurTablesSuitAnApplicationsOwnSQL(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	storetest.ExecMySQL(t, mysqlURL, "ALTER DATABASE CHARACTER SET latin1")
	chores, db := sqltest.For[chore, int64](t, sqltest.Open(t, mysqlURL)), outsider(t, mysqlURL)
	storetest.ExecMySQL(t, mysqlURL, `INSERT INTO chore VALUES (1, '🧹', 'open', '2026-01-02 03:04:05');
		CREATE TABLE backup AS SELECT * FROM chore; DELETE FROM chore; INSERT INTO chore SELECT * FROM backup`)
	assert.Equal(t, []*chore{{1, "🧹", "open", time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}}, allRows(t, chores))
	_, err := db.ExecContext(t.Context(), "INSERT INTO chore VALUES (2, '🧹', 'open', NOW())")
	assert.ErrorContains(t, err, "Duplicate entry")
}

func TestOurIndexesServeEqualityAndPages(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	store := sqltest.Open(t, mysqlURL)
	chores := sqltest.For[chore, int64](t, store)
	batch := chores.Batch()
	for i := range 2000 {
		batch.Add(&chore{Name: fmt.Sprint("chore ", i), State: fmt.Sprint("state ", i%10), Due: time.Unix(int64(i), 0)})
	}
	_, err := batch.Save(t.Context(), sqltest.Atomic)
	require.NoError(t, err)
	storetest.ExecMySQL(t, mysqlURL, "ANALYZE TABLE chore")
	page := func(q query.Query) func(context.Context) error {
		return func(ctx context.Context) error {
			q.Limit = 5
			first, err := chores.Page(ctx, q)
			if q.After = first.Next; err == nil {
				_, err = chores.Page(ctx, q)
			}
			return err
		}
	}
	for name, work := range map[string]func(context.Context) error{
		"unique text":  page(query.Query{Where: query.Eq("name", "chore 1500")}),
		"text, by key": page(query.Query{Where: query.Eq("state", "state 3")}),
		"newest first": page(query.Query{OrderBy: []query.Order{query.Desc("due")}}),
		"by time":      page(query.Query{OrderBy: []query.Order{query.Asc("due")}}),
		"UpsertBy": func(ctx context.Context) error {
			return chores.UpsertBy(ctx, []string{"name"}, &chore{Name: "chore 7"})
		},
	} {
		assert.Less(t, rowsReadBy(t, store, contracts.TxOptions{Strategy: strategy.Optimistic}, work), 150, name)
	}
}

func TestPagesThatDescendByAnIndexKeepTiesAndNullsInOrder(t *testing.T) {
	type score struct {
		ID     int64
		Points *int `repo:"index"`
		Odd    bool
	}
	pages := func(storeURL string, q query.Query) (all [][]*score) {
		scores := sqltest.For[score, int64](t, sqltest.Open(t, storeURL))
		batch := scores.Batch()
		for i := range 40 {
			batch.Add(&score{int64(i + 1), []*int{nil, new(i % 3), new(i / 7)}[i%3], i%2 == 1})
		}
		_, err := batch.Save(t.Context(), contracts.BatchOptions{})
		require.NoError(t, err)
		for more := true; more; {
			page, err := scores.Page(t.Context(), q)
			require.NoError(t, err)
			all, q.After, q.Offset, more = append(all, page.Items), page.Next, 0, page.Next != ""
		}
		return all
	}
	for _, q := range []query.Query{
		{OrderBy: []query.Order{query.Desc("points")}, Limit: 3, Offset: 4},
		{OrderBy: []query.Order{query.Desc("points"), query.Desc("odd")}, Limit: 4, Where: query.Ne("points", 1)},
	} {
		assert.Equal(t, pages(storetest.JSON(t), q), pages(storetest.MySQL(t), q))
	}
}

// rowsReadBy returns the number of rows that the server reads in order, from an index or a table, for some work.
func rowsReadBy(t *testing.T, store *repokit.Store, opts contracts.TxOptions, work func(context.Context) error) (rows int) {
	t.Helper()
	require.NoError(t, store.TransactWith(t.Context(), opts, func(ctx context.Context) error {
		count := func() (sum int) {
			counters, err := repokit.Select[struct {
				VariableName string `db:"Variable_name"`
				Value        string `db:"Value"`
			}](ctx, store, "SHOW SESSION STATUS WHERE Variable_name IN ('Handler_read_next', 'Handler_read_prev', 'Handler_read_rnd_next')")
			require.NoError(t, err)
			for _, counter := range counters {
				var n int
				require.NoError(t, json.Unmarshal([]byte(counter.Value), &n))
				sum += n
			}
			return sum
		}
		start, before := count(), count() // to count may itself read rows
		err := work(ctx)
		rows = count() - before - (before - start)
		return err
	}))
	return rows
}

func TestExtendGivesOldRowsAndOldProgramsTheZeroOfEveryKind(t *testing.T) {
	type wide struct {
		ID      int64
		Text    string `repo:"unique:both"`
		Number  int    `repo:"unique:both"`
		Flag    bool
		Ratio   float64
		Single  float32
		At      time.Time `repo:"index"`
		Owner   uuid.UUID
		Data    []byte
		Nested  struct{ A string }
		Price   decimal.Decimal
		Note    *string `repo:"unique"`
		Version int64   `concurrency:"token"`
	}
	mysqlURL, store := declared(t, "CREATE TABLE wide (id int PRIMARY KEY) CHARACTER SET latin1; INSERT INTO wide VALUES (1)")
	wides := sqltest.For[wide, int64](t, store, extending)
	require.ErrorIs(t, wides.Add(t.Context(), &wide{ID: 2}), contracts.ErrDuplicate, "the index holds the old row")
	storetest.ExecMySQL(t, mysqlURL, "INSERT INTO wide (id, number) VALUES (2, 2)")
	require.NoError(t, wides.Add(t.Context(), &wide{ID: 3, Number: 3}))
	found := allRows(t, wides)
	assert.Equal(t, &wide{ID: 3, Number: 3, Price: found[2].Price, Version: 1}, found[2])
	for i, w := range found {
		w.ID, w.Number = 0, 0
		assert.Equal(t, found[0], w, "row %d", i)
	}
}

func TestExtendAddsAnExactUniqueIndexUnderAnyCollation(t *testing.T) {
	type guest struct {
		ID    int64
		Email string `repo:"unique"`
		Code  string `repo:"unique"`
		Bio   string `repo:"index"`
		A, B  string `repo:"index:wide"`
	}
	mysqlURL, store := declared(t, `CREATE TABLE guest (id int AUTO_INCREMENT PRIMARY KEY, email varchar(255) CHARACTER SET latin1, code varchar(2000), bio tinytext,
		a varchar(500), b varchar(500)); INSERT INTO guest VALUES (1, 'zoë', 'x', '', '', ''), (2, 'ZOE', 'x ', '', '', '')`)
	guests := sqltest.For[guest, int64](t, store, extending)
	again := &guest{Email: "ZOE", Code: "y"}
	require.NoError(t, guests.UpsertBy(t.Context(), []string{"email"}, again))
	assert.EqualValues(t, 2, again.ID)
	assert.Equal(t, "code", duplicateIn(guests.Add(t.Context(), &guest{Email: "Zoe", Code: "x"})).Index)

	const indexes = "SELECT COUNT(DISTINCT INDEX_NAME) FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = 'guest'"
	sqltest.For[guest, int64](t, sqltest.Open(t, mysqlURL), extending)
	assert.Equal(t, 5, queryOne[int](t, outsider(t, mysqlURL), indexes))
}

func TestExtendMakesAForeignKeysColumnUnique(t *testing.T) {
	type profile struct {
		ID    int64
		Login string `repo:"unique"`
	}
	_, store := declared(t, `CREATE TABLE login (name varchar(20) PRIMARY KEY); INSERT INTO login VALUES ('ann');
		CREATE TABLE profile (id int PRIMARY KEY, login varchar(20), FOREIGN KEY (login) REFERENCES login (name) ON DELETE CASCADE ON UPDATE CASCADE)`)
	profiles := sqltest.For[profile, int64](t, store, extending)
	require.NoError(t, profiles.Add(t.Context(), &profile{1, "ann"}))
	assert.Equal(t, "login", duplicateIn(profiles.Add(t.Context(), &profile{2, "ANN"})).Index)
}

func TestDDLNeverCommitsAnOpenTransaction(t *testing.T) {
	mysqlURL := storetest.MySQL(t)
	store := sqltest.Open(t, mysqlURL)
	accounts := sqltest.Accounts(t, store)
	require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "ann"}))
		_, err := repokit.For[chore, int64](ctx, store)
		require.NoError(t, err)
		return assert.AnError
	}), assert.AnError)

	tx, err := outsider(t, mysqlURL).BeginTx(t.Context(), nil) // it is rolled back when the test ends
	require.NoError(t, err)
	require.NoError(t, store.Join(t.Context(), tx, func(ctx context.Context) error {
		require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "bob"}))
		_, err := repokit.For[chore, int64](ctx, store, repokit.WithCollection("joined"))
		assert.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, "would commit the application")
		_, err = repokit.For[sqltest.Account, string](ctx, store, extending)
		return err
	}))
	require.NoError(t, tx.Rollback())
	assert.Empty(t, allRows(t, accounts))
}

func TestStoresThatHaveBothFoundAColumnMissingBothSucceed(t *testing.T) {
	type noted struct {
		sqltest.Account
		Note string
	}
	type rated struct {
		noted
		Stars int
	}
	mysqlURL := storetest.MySQL(t)
	store, db := sqltest.Open(t, mysqlURL, repokit.WithLockTimeout(time.Minute)), outsider(t, mysqlURL)
	sqltest.Accounts(t, store, "ann")
	release, name, done := holdOpen(t, mysqlURL, "SELECT * FROM account"), repokit.WithCollection("account"), make(chan error, 2)
	for i, extend := range []func() error{
		func() error { _, err := repokit.For[noted, string](t.Context(), store, name, extending); return err },
		func() error { _, err := repokit.For[rated, string](t.Context(), store, name, extending); return err },
	} {
		go func() { done <- extend() }()
		require.Eventually(t, func() bool {
			return queryOne[int](t, db, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND STATE LIKE '%metadata lock'") > i
		}, time.Minute, time.Millisecond)
	}
	release()
	assert.NoError(t, <-done)
	assert.NoError(t, <-done)
}

func TestExtendGivesUpOnATableThatATransactionUses(t *testing.T) {
	type noted struct {
		sqltest.Account
		Note string
	}
	mysqlURL := storetest.MySQL(t)
	store := sqltest.Open(t, mysqlURL, repokit.WithLockTimeout(100*time.Millisecond))
	sqltest.Accounts(t, store, "ann")
	holdOpen(t, mysqlURL, "SELECT * FROM account")
	_, err := repokit.For[noted, string](t.Context(), store, repokit.WithCollection("account"), extending)
	assert.ErrorIs(t, err, contracts.ErrLockTimeout)
}

func TestANameThatTheServerWouldChangeIsInvalid(t *testing.T) {
	type smiling struct {
		ID   int64
		Mood string `db:"mood😀"`
	}
	store := sqltest.Open(t, storetest.MySQL(t))
	_, err := repokit.For[smiling, int64](t.Context(), store)
	assert.ErrorIs(t, err, contracts.ErrInvalid)
	for _, name := range []string{"chore😀", "chore ", "#mysql50#chore", "😀.chore"} {
		_, err := repokit.For[chore, int64](t.Context(), store, repokit.WithCollection(name))
		assert.ErrorIs(t, err, contracts.ErrInvalid, name)
		_, err = repokit.DDL[chore, int64](store, repokit.WithCollection(name))
		assert.ErrorIs(t, err, contracts.ErrInvalid, name)
	}
	for _, name := range []string{`a\b'c`, "a/b", "a.b.c", "zoë", "zoe", "100%", " ADD x"} {
		require.NoError(t, sqltest.For[chore, int64](t, store, repokit.WithCollection(name)).Add(t.Context(), &chore{ID: 1}), name)
		sqltest.For[struct {
			chore
			A, B int
		}, int64](t, store, repokit.WithCollection(name), extending)
	}
}

func TestTheRemedyForAColumnOfAnotherTypeWorks(t *testing.T) {
	type event struct {
		ID int64
		At time.Time
	}
	mysqlURL, store := declared(t, "CREATE TABLE event (id int PRIMARY KEY, at varchar(30)); INSERT INTO event VALUES (1, '2026-01-02 03:04:05')")
	_, err := repokit.For[event, int64](t.Context(), store, extending)
	require.ErrorIs(t, err, contracts.ErrSchema)
	remedy := regexp.MustCompile(`mend it with: (.*?);\)`).FindStringSubmatch(err.Error())
	require.NotNil(t, remedy, "%v", err)
	storetest.ExecMySQL(t, mysqlURL, remedy[1])
	assert.Equal(t, []*event{{1, time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}}, allRows(t, sqltest.For[event, int64](t, store)))
}
