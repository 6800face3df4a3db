package mysql_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"math"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type payment struct {
	ID     int64
	Wallet *int64
	Note   string
	At     time.Time
}

const tillSchema = `CREATE TABLE wallet (id bigint PRIMARY KEY, balance bigint NOT NULL DEFAULT 0);
	INSERT INTO wallet (id) VALUES (1), (2);
	CREATE TABLE payment (id bigint PRIMARY KEY AUTO_INCREMENT, wallet bigint, note varchar(20) NOT NULL DEFAULT '',
		at timestamp(6) NOT NULL DEFAULT '2030-01-01 00:00:00', FOREIGN KEY (wallet) REFERENCES wallet (id));`

var noon = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)

// till is a store that has a single session at its end.
type till struct {
	*testing.T
	store    *repokit.Store
	payments *repokit.Repository[payment, int64]
	url      string
	pool     *sql.DB // the application's, or nil
	other    *sql.DB // another program's
}

// openTill opens the store on a pool, or by the URL if that is nil.
func openTill(t *testing.T, url string, pool *sql.DB) till {
	t.Helper()
	d := till{T: t, url: url, pool: pool, other: outsider(t, url)}
	var err error
	if pool == nil {
		d.store, err = repokit.Open(t.Context(), url+"&pool_max_conns=1")
	} else {
		pool.SetMaxOpenConns(1)
		d.store, err = repokit.New(t.Context(), mysql.FromDB(pool))
	}
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, d.store.Close()) })
	d.payments, err = repokit.For[payment, int64](t.Context(), d.store, repokit.WithSchema(repokit.SchemaVerify))
	require.NoError(t, err)
	return d
}

// onTills runs a test by URL, and on a pool with contrary settings.
func onTills(t *testing.T, routines string, test func(till)) {
	t.Helper()
	t.Parallel()
	for _, route := range []string{"by URL", "on a pool"} {
		t.Run(route, func(t *testing.T) {
			url := storetest.MySQL(t)
			storetest.ExecMySQL(t, url, tillSchema+routines)
			var pool *sql.DB
			if route == "on a pool" {
				pool = storetest.OpenMySQL(t, storetest.ContraryMySQL(t, url))
			}
			test(openTill(t, url, pool))
		})
	}
}

// exec runs statements in one callback, until one fails.
func (d till) exec(ctx context.Context, statements ...string) error {
	return d.store.SQL(ctx, func(db contracts.DBTX) error {
		for _, statement := range statements {
			if _, err := db.ExecContext(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	})
}

// try is exec in a nested transaction, so that the work can go on after a failure.
func (d till) try(ctx context.Context, statements ...string) error {
	return d.store.Transact(ctx, func(ctx context.Context) error { return d.exec(ctx, statements...) })
}

func (d till) text(ctx context.Context, query string, args ...any) (value string) {
	d.Helper()
	require.NoError(d, d.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, query, args...).Scan(&value) }), query)
	return value
}

func (d till) pay(ctx context.Context) error { return d.payments.Add(ctx, &payment{At: noon}) }

// takePayments returns how many payments are stored, and deletes them.
func (d till) takePayments() int {
	d.Helper()
	result, err := d.other.ExecContext(d.Context(), "DELETE FROM payment")
	require.NoError(d, err)
	n, err := result.RowsAffected()
	require.NoError(d, err)
	return int(n)
}

func (d till) database() string {
	parsed, err := url.Parse(d.url)
	require.NoError(d, err)
	return parsed.Path[1:]
}

// awaitStatement returns the session of the test's database that is running a statement like the pattern, once there is one.
func (d till) awaitStatement(pattern string) int64 {
	d.Helper()
	const running = "SELECT COALESCE(MAX(ID), 0) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND ID <> CONNECTION_ID() AND COMMAND <> 'Prepare' AND INFO LIKE ?"
	for deadline := time.Now().Add(20 * time.Second); ; time.Sleep(2 * time.Millisecond) {
		if id := queryOne[int64](d, d.other, running, pattern); id != 0 {
			return id
		}
		require.True(d, time.Now().Before(deadline), "nothing like %q runs", pattern)
	}
}

// deadlock has lose run into a deadlock. Its transaction must hold wallet 1, and lose must ask for wallet 2.
func (d till) deadlock(lose func() error) error {
	d.Helper()
	rival, err := d.other.BeginTx(d.Context(), nil)
	require.NoError(d, err)
	defer func() { assert.NoError(d, rival.Rollback()) }()
	// The server gives up the transaction that has written less, whichever closes the cycle.
	for _, statement := range []string{"INSERT INTO wallet (id) VALUES (100)" + moreWallets, credit2} {
		_, err = rival.Exec(statement)
		require.NoError(d, err)
	}
	won := make(chan error, 1)
	go func() {
		_, err := rival.Exec(credit1)
		won <- err
	}()
	defer func() { assert.NoError(d, <-won) }()
	return lose()
}

const (
	credit1 = "UPDATE wallet SET balance = balance + 1 WHERE id = 1"
	credit2 = "UPDATE wallet SET balance = balance + 1 WHERE id = 2"
	insert1 = "INSERT INTO payment (id) VALUES (1)"
	insert2 = "INSERT INTO payment (id) VALUES (2)"
)

var (
	errUndo     = errors.New("undo")
	moreWallets = func() (values string) {
		for id := range 50 {
			values += ", (" + strconv.Itoa(101+id) + ")"
		}
		return values
	}()
)

func TestWhatWouldCommitATransactionIsRefusedBeforeItIsSent(t *testing.T) {
	onTills(t, "", func(d till) {
		committing := []string{
			"CREATE TABLE wallet (id int)", "create index i on payment (note)", "ALTER TABLE missing ADD n int", "DROP TABLE missing", "TRUNCATE wallet",
			"RENAME TABLE a TO b", "BEGIN", "START TRANSACTION", "LOCK TABLES wallet WRITE", "UNLOCK TABLES", "SET autocommit = 1", "SET @a = 1, @@SESSION.`AutoCommit` = ON",
			"ANALYZE TABLE wallet", "ANALYZE LOCAL TABLE wallet", "OPTIMIZE TABLE wallet", "CHECK TABLE wallet", "FLUSH NOTHING", "GRANT SELECT ON missing TO nobody",
			"SET PASSWORD FOR nobody = 'x'", "XA START 'x'", "/*!40101 DROP TABLE missing */", "/*!999999 SELECT */ DROP TABLE missing", "# note\nDROP VIEW missing",
			"SET STATEMENT lock_wait_timeout = 1 FOR DROP TABLE missing", insert2 + "; DROP TABLE missing", "CREATE TRIGGER g BEFORE INSERT ON wallet FOR EACH ROW BEGIN DO 1; END",
		}
		require.ErrorIs(d, d.store.Transact(d.Context(), func(ctx context.Context) error {
			require.NoError(d, d.pay(ctx))
			for _, statement := range append(committing, "COMMIT", "SELECT RELEASE_ALL_LOCKS()") {
				assert.ErrorIs(d, d.try(ctx, statement), contracts.ErrInvalid, statement)
			}
			require.NoError(d, d.exec(ctx, "CREATE TEMPORARY TABLE scratch (n int)", "DROP TEMPORARY TABLE scratch", "SET @autocommit = '; COMMIT'", "CHECKSUM TABLE wallet"))
			require.NoError(d, d.exec(ctx, "SET sql_mode = 'NO_BACKSLASH_ESCAPES'"))
			assert.ErrorIs(d, d.try(ctx, `DO '\'; COMMIT`), contracts.ErrInvalid)
			assert.ErrorIs(d, d.try(ctx, `SET sql_mode = 'ANSI_QUOTES'; SELECT 1 AS "\"; SET sql_mode = ''; DO '\''; COMMIT`), contracts.ErrInvalid)
			return errUndo
		}), errUndo)
		for _, statement := range committing {
			assert.Error(d, d.exec(d.Context(), "BEGIN", insert1, statement), statement)
		}
		assert.Zero(d, d.takePayments())
	})
}

const procedures = `CREATE PROCEDURE settle(n int) BEGIN INSERT INTO payment (id) VALUES (n); INSERT INTO payment (id) VALUES (2); END;
	CREATE PROCEDURE refuse() BEGIN DECLARE n int; SELECT count(*) INTO n FROM wallet; SIGNAL SQLSTATE '45000'; END;
	CREATE PROCEDURE commit_and_go_on() BEGIN COMMIT; START TRANSACTION; END;
	CREATE PROCEDURE commit_and_fail() BEGIN COMMIT; SIGNAL SQLSTATE '40001'; END;
	CREATE PROCEDURE credit() ` + credit2 + `;
	CREATE FUNCTION credited() RETURNS int DETERMINISTIC BEGIN CALL credit(); RETURN 1; END`

func TestACommitInsideAStatementIsNeverReportedAsARollback(t *testing.T) {
	onTills(t, procedures, func(d till) {
		for _, statements := range [][]string{{"CALL commit_and_go_on()"}, {"CALL commit_and_fail()"}, {"PREPARE s FROM 'DROP TABLE missing'", "EXECUTE s"}} {
			for _, outcome := range []error{nil, errUndo, contracts.ErrConflict} {
				runs := 0
				err := d.store.Transact(d.Context(), func(ctx context.Context) error {
					runs++
					require.NoError(d, d.pay(ctx))
					assert.ErrorIs(d, d.try(ctx, statements...), contracts.ErrOutcomeUnknown)
					assert.Error(d, d.pay(ctx))
					return outcome
				})
				assert.ErrorIs(d, err, contracts.ErrOutcomeUnknown, "%v, then %v", statements, outcome)
				assert.NotErrorIs(d, err, contracts.ErrConflict)
				assert.Equal(d, [2]int{1, 1}, [2]int{runs, d.takePayments()})
			}
			assert.ErrorIs(d, d.exec(d.Context(), append([]string{"BEGIN", insert1}, statements...)...), contracts.ErrOutcomeUnknown)
			assert.Equal(d, 1, d.takePayments())
		}
	})
}

func TestAProceduresErrorTellsWhatIsStored(t *testing.T) {
	onTills(t, procedures, func(d till) {
		require.NoError(d, d.exec(d.Context(), "CALL settle(1)"))
		assert.Equal(d, 2, d.takePayments())
		assert.ErrorIs(d, d.exec(d.Context(), "CALL refuse()"), contracts.ErrConstraint)
		assert.ErrorIs(d, d.exec(d.Context(), "CALL settle(2)"), contracts.ErrOutcomeUnknown)
		assert.Equal(d, 1, d.takePayments())
		require.NoError(d, d.store.Transact(d.Context(), func(ctx context.Context) error {
			assert.ErrorIs(d, d.try(ctx, "CALL settle(2)"), contracts.ErrDuplicate)
			return d.exec(ctx, "CALL settle(1)")
		}))
		assert.Equal(d, 2, d.takePayments())
		require.NoError(d, d.store.SQL(d.Context(), func(db contracts.DBTX) error {
			_, err := db.ExecContext(d.Context(), "BEGIN; CALL settle(2)")
			assert.ErrorIs(d, err, contracts.ErrDuplicate)
			_, err = db.ExecContext(d.Context(), "COMMIT")
			return err
		}))
		assert.Zero(d, d.takePayments())
	})
}

func TestAfterADeadlockNoRawStatementCommitsItself(t *testing.T) {
	onTills(t, procedures, func(d till) {
		for _, losing := range []string{credit2, "CALL credit()", "DO credited()"} {
			err := d.store.TransactWith(d.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.NoError(d, d.exec(ctx, insert1, credit1))
				assert.ErrorIs(d, d.deadlock(func() error { return d.exec(ctx, losing) }), contracts.ErrDeadlock, losing)
				assert.Error(d, d.exec(ctx, insert2))
				return nil
			})
			assert.ErrorIs(d, err, contracts.ErrDeadlock, losing)
			assert.Zero(d, d.takePayments())
		}
		for _, begin := range []string{"BEGIN", "SET autocommit = 0"} {
			require.NoError(d, d.store.SQL(d.Context(), func(db contracts.DBTX) error {
				send := func(statement string) error {
					_, err := db.ExecContext(d.Context(), statement)
					return err
				}
				require.NoError(d, errors.Join(send(begin), send(insert1), send(credit1)))
				assert.ErrorIs(d, d.deadlock(func() error { return send(credit2) }), contracts.ErrDeadlock)
				assert.ErrorIs(d, send(insert2), contracts.ErrDeadlock)
				assert.ErrorIs(d, send("COMMIT"), contracts.ErrDeadlock)
				return send("BEGIN; INSERT INTO payment (id) VALUES (3); COMMIT")
			}))
			assert.Equal(d, 1, d.takePayments(), begin)
		}
	})
}

// newRole makes a role that may do nothing, and that the test's user may take.
func newRole(d till) string {
	role := "role_" + strings.ToLower(rand.Text()[:12])
	storetest.ExecMySQL(d, d.url, "CREATE ROLE "+role+"; GRANT "+role+" TO CURRENT_USER")
	d.Cleanup(func() { storetest.ExecMySQL(d, d.url, "DROP ROLE "+role) })
	return role
}

const (
	stateRoutines = `CREATE FUNCTION meddle() RETURNS int DETERMINISTIC BEGIN SET time_zone = '+05:00', foreign_key_checks = 0, @tenant = 'north'; RETURN 1; END;
		CREATE FUNCTION take_lock() RETURNS int DETERMINISTIC RETURN GET_LOCK(DATABASE(), 0);
		CREATE FUNCTION hide() RETURNS int DETERMINISTIC BEGIN CREATE TEMPORARY TABLE payment (id int); RETURN 1; END;
		CREATE PROCEDURE log_in() SELECT 'north' INTO @tenant;
		CREATE TRIGGER mark BEFORE UPDATE ON wallet FOR EACH ROW SET @tenant = 'north';`
	sessionState = `SELECT CONCAT_WS(BINARY ' ', DATABASE(), CURRENT_ROLE(), @@sql_mode, @@time_zone, @@character_set_client, @@character_set_results,
		@@collation_connection, @@foreign_key_checks, @@autocommit, @@completion_type, @@innodb_lock_wait_timeout, @@sql_select_limit, @@default_week_format,
		@tenant, IS_USED_LOCK(DATABASE()), (SELECT count(note) FROM payment), (SELECT count(*) FROM wallet WHERE id > 2)) LIMIT 1`
)

// state asks as the session's next user, who may be the application on its own pool.
func (d till) state() string {
	d.Helper()
	if d.pool == nil {
		return d.text(d.Context(), sessionState)
	}
	return queryOne[string](d, d.pool, sessionState)
}

func TestWhatRawSQLDoesToASessionDoesNotReachItsNextUser(t *testing.T) {
	onTills(t, stateRoutines, func(d till) {
		anywhere := []string{
			"SET sql_mode = 'ANSI', time_zone = '+05:00', default_week_format = 7", "SET NAMES cp1251", "SET innodb_lock_wait_timeout = 9", "USE mysql", "SET ROLE " + newRole(d),
			"SET @tenant = 'north'", "SELECT @tenant := 'north'", "SELECT 'north' INTO @tenant", "CREATE TEMPORARY TABLE payment (id int)", "SET completion_type = 'RELEASE'",
			"SELECT GET_LOCK(DATABASE(), 0)", "SELECT meddle()", "DO take_lock()", "SELECT hide()", "CALL log_in()", credit1,
		}
		alone := []string{"LOCK TABLES wallet WRITE", "BEGIN; INSERT INTO wallet (id) VALUES (3)", "SET autocommit = 0; INSERT INTO wallet (id) VALUES (3)", "XA START '" + d.database() + "'"}
		before := d.state()
		for _, statement := range append(alone, anywhere...) {
			require.NoError(d, d.exec(d.Context(), statement), statement)
			require.Equal(d, before, d.state(), statement)
		}
		for _, statement := range anywhere {
			for _, outcome := range []error{nil, errUndo} {
				require.Equal(d, outcome, d.store.Transact(d.Context(), func(ctx context.Context) error {
					require.NoError(d, d.exec(ctx, statement), statement)
					return outcome
				}), statement)
				require.Equal(d, before, d.state(), statement)
			}
		}
	})
}

func TestRepositoriesAndRawSQLEachKeepTheirOwnSettings(t *testing.T) {
	onTills(t, stateRoutines, func(d till) {
		role := newRole(d)
		const theirs = "SELECT CONCAT_WS(' ', DATABASE(), CURRENT_ROLE(), @@sql_mode, @@time_zone, @@character_set_client, @@foreign_key_checks, @tenant) LIMIT 1"
		require.NoError(d, d.store.Transact(d.Context(), func(ctx context.Context) error {
			require.NoError(d, d.exec(ctx, "DO meddle()", "SET NAMES latin1; SET sql_mode = 'ANSI_QUOTES', sql_select_limit = 0, foreign_key_checks = 0; USE mysql; SET ROLE "+role))
			set := d.text(ctx, theirs)
			assert.Regexp(d, "^mysql .*"+role+".* ANSI_QUOTES .05:00 latin1 (0|OFF) north$", set)
			for id := range int64(2) {
				require.NoError(d, d.payments.Add(ctx, &payment{ID: id + 1, Note: "é😀", At: noon}))
				found, err := d.payments.Find(ctx, query.Query{Where: query.SQL("t.id IN (SELECT id FROM wallet)")})
				require.NoError(d, err)
				require.Len(d, found, int(id+1))
				assert.Equal(d, &payment{ID: 1, Note: "é😀", At: noon}, found[0])
				assert.ErrorIs(d, d.store.Transact(ctx, func(ctx context.Context) error {
					return d.payments.Add(ctx, &payment{Wallet: new(int64(9)), At: noon})
				}), contracts.ErrConstraint)
				assert.Equal(d, set, d.text(ctx, theirs))
			}
			return nil
		}))
		assert.Equal(d, 2, queryOne[int](d, d.other, "SELECT count(*) FROM payment WHERE note = 'é😀' AND UNIX_TIMESTAMP(at) = ?", noon.Unix()))
		for _, hiding := range []string{"CREATE TEMPORARY TABLE payment SELECT * FROM payment", "DO hide()"} {
			assert.ErrorIs(d, d.store.Transact(d.Context(), func(ctx context.Context) error {
				require.NoError(d, d.exec(ctx, hiding))
				return d.pay(ctx)
			}), contracts.ErrSchema)
		}
	})
}

func TestAResetKeepsTheUsersRoleAndTheVariablesOfTheURL(t *testing.T) {
	t.Parallel()
	d := till{T: t, url: storetest.MySQL(t)}
	role, narrow := newRole(d), narrowUser(t, d.url, "EXECUTE")
	user := storetest.MySQLConfig(t, narrow).User
	storetest.ExecMySQL(t, d.url, tillSchema+procedures+"; GRANT SELECT, INSERT, UPDATE ON "+d.database()+".* TO "+role+"; GRANT "+role+" TO "+user+
		"; /*M! SET DEFAULT ROLE "+role+" FOR "+user+" */ /*!80000 SET DEFAULT ROLE "+role+" TO "+user+" */")
	var err error
	d.store, err = repokit.Open(t.Context(), narrow+"&pool_max_conns=1&default_week_format=7")
	require.NoError(t, err)
	defer func() { assert.NoError(t, d.store.Close()) }()
	const state = "SELECT CONCAT_WS(' ', CONNECTION_ID(), CURRENT_ROLE(), @@default_week_format)"
	before := d.text(t.Context(), state)
	require.NoError(t, d.exec(t.Context(), credit1, "SET default_week_format = 2"))
	require.NoError(t, d.exec(t.Context(), "CALL credit()"))
	assert.Equal(t, before, d.text(t.Context(), state))
	assert.Regexp(t, role+".* 7$", before)
}

func TestOrdinaryRawSQLCostsNoConnection(t *testing.T) {
	onTills(t, "CREATE FUNCTION unit() RETURNS int DETERMINISTIC RETURN 1", func(d till) {
		const session = "SELECT CONNECTION_ID()"
		before := d.text(d.Context(), session)
		require.NoError(d, d.exec(d.Context(), "BEGIN", credit1, "SELECT unit()", "COMMIT"))
		require.NoError(d, d.store.TransactWith(d.Context(), contracts.TxOptions{Isolation: sql.LevelSerializable, LockTimeout: time.Minute}, func(ctx context.Context) error {
			return errors.Join(d.exec(ctx, credit1, "SELECT unit()"), d.pay(ctx), d.exec(ctx, credit2))
		}))
		assert.Equal(d, before, d.text(d.Context(), session))
	})
}

func TestAScriptRunsStatementByStatement(t *testing.T) {
	onTills(t, "", func(d till) {
		require.NoError(d, d.exec(d.Context(), `/*!40101 SET @n = 1 */; -- a dump's first line;
			CREATE PROCEDURE twice(n int) BEGIN IF n > 0 THEN INSERT INTO payment (id) VALUES (n); END IF; INSERT INTO payment (id) VALUES (n + 1); END;
			LOCK TABLES payment WRITE; CALL twice(@n); UNLOCK TABLES;; # the end`, "", "/* nothing */"))
		assert.Equal(d, 2, d.takePayments())
		assert.Equal(d, "a;b", d.text(d.Context(), "SET @text = 'a;b'; SELECT @text;"))

		err := d.exec(d.Context(), insert1+";"+insert1+";"+insert2)
		assert.ErrorIs(d, err, contracts.ErrOutcomeUnknown)
		assert.NotErrorIs(d, err, contracts.ErrDuplicate)
		assert.Equal(d, 1, d.takePayments())
		assert.ErrorIs(d, d.exec(d.Context(), "SELECT 1; BEGIN;"+insert1+";"+insert1+"; COMMIT"), contracts.ErrDuplicate)
		assert.Zero(d, d.takePayments())
	})
}

func TestRawValuesAreTheSameUnderAnyDriverOptions(t *testing.T) {
	onTills(t, "CREATE TABLE sample (day date, moment datetime(6), weight float, flag tinyint(1), big bigint unsigned, body longtext)", func(d till) {
		ctx, moment := d.Context(), noon.Add(1500*time.Nanosecond).In(time.FixedZone("west", -7200))
		require.NoError(d, d.store.SQL(ctx, func(db contracts.DBTX) error {
			result, err := db.ExecContext(ctx, "INSERT INTO payment (note, at) VALUES ($2, $1), ('$1?', $1)", moment, `a\'é`)
			require.NoError(d, err)
			id, err := result.LastInsertId()
			require.NoError(d, err)
			var at time.Time
			var note any
			require.NoError(d, db.QueryRowContext(ctx, "SELECT at, note FROM payment WHERE id = ?", id).Scan(&at, &note))
			assert.Equal(d, []any{noon.Add(time.Microsecond), []byte(`a\'é`)}, []any{at, note})
			_, err = db.ExecContext(ctx, "INSERT INTO sample VALUES (?, ?, 16777215, 7, ?, 'text')", noon.Truncate(24*time.Hour), sql.NullTime{Time: noon, Valid: true}, uint64(math.MaxUint64))
			return err
		}))
		type sample struct {
			Day, Moment time.Time
			Weight      float32
			Flag        int
			Big         string
			Body        any
		}
		samples, err := repokit.Select[sample](ctx, d.store, "SELECT * FROM sample")
		require.NoError(d, err)
		assert.Equal(d, []sample{{noon.Truncate(24 * time.Hour), noon, 16777215, 7, "18446744073709551615", "text"}}, samples)
		notes, err := repokit.Select[string](ctx, d.store, "SELECT note FROM payment p WHERE at > ? AND id IN (?) # ?\n ORDER BY id", noon, []int{1, 2})
		require.NoError(d, err)
		assert.Equal(d, []string{`a\'é`, "$1?"}, notes)
	})
}

func TestARawWriteThatLosesItsConnectionIsInDoubt(t *testing.T) {
	onTills(t, "", func(d till) {
		release, done := holdOpen(d, d.url, credit1), make(chan error, 1)
		go func() { done <- d.exec(d.Context(), credit1) }()
		storetest.ExecMySQL(d, d.url, "KILL "+strconv.FormatInt(d.awaitStatement(credit1), 10))
		assert.ErrorIs(d, <-done, contracts.ErrOutcomeUnknown)
		release()
		assert.Equal(d, "0", d.text(d.Context(), "SELECT balance FROM wallet WHERE id = 1 FOR UPDATE"))
	})
}

func TestARawStatementStopsAtItsLockTimeoutAndAtACancel(t *testing.T) {
	onTills(t, "", func(d till) {
		release := holdOpen(d, d.url, credit1)
		assert.ErrorIs(d, d.store.TransactWith(d.Context(), contracts.TxOptions{LockTimeout: 30 * time.Millisecond, Attempts: 1}, func(ctx context.Context) error {
			return d.exec(ctx, credit1)
		}), contracts.ErrLockTimeout)
		for _, statement := range []string{credit1, "SELECT SLEEP(60)"} {
			ctx, cancel := context.WithCancel(d.Context())
			done := make(chan error, 1)
			go func() { done <- d.exec(ctx, statement) }()
			d.awaitStatement(statement)
			cancel()
			assert.ErrorIs(d, <-done, context.Canceled, statement)
		}
		release()
		assert.Equal(d, "0", d.text(d.Context(), "SELECT balance FROM wallet WHERE id = 1 FOR UPDATE"))
	})
}
