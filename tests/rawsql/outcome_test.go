package rawsql

import (
	"context"
	"database/sql"
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestAStatementWhoseReplyIsCutIsNeverSaidNotToBeStored(t *testing.T) {
	for name, r := range routes {
		if r.pooler != nil {
			continue
		}
		t.Run(name, func(t *testing.T) {
			url := storetest.Postgres(t)
			storetest.Exec(t, url, schema+";"+routines)
			var relay *proxy.Proxy
			direct, d := route{}.open(t, url), r.open(t, withHost(t, url, func(host string) string {
				relay = proxy.Start(t, host)
				return relay.Address()
			}))
			for _, c := range [][2]string{
				{"QueryRow", "SELECT pay(1)"},
				{"rows closed early", "VALUES (pay(1)), (2)"},
				{"rows left unread", "WITH paid AS (INSERT INTO payment VALUES (1)) SELECT 1"},
				{"prepared QueryRow", "SELECT pay(1)"},
				{"Exec", "CALL settle(1)"},
				{"Exec", "SELECT 1; SELECT pay(1)"},
				{"Exec", "BEGIN; SELECT pay(1); COMMIT"},
			} {
				try := func(fault proxy.Fault) []proxy.Message {
					require.NoError(t, d.send(t.Context(), senders[c[0]], c[1]))
					direct.takePayments()
					relay.Arm(fault)
					err := d.send(t.Context(), senders[c[0]], c[1])
					trace, _ := relay.Disarm()
					requireTrue(t, err, direct.takePayments(), c, fault)
					return trace
				}
				for _, message := range try(proxy.Fault{}) {
					if message.From == proxy.Client && (message.Kind == 'Q' || message.Kind == 'S') { // it ends a request
						try(proxy.Fault{At: message, After: true, Way: proxy.Close})
					}
				}
			}
		})
	}
}

func TestAContextThatEndsBeforeTheRowsAreReadHidesNoWrite(t *testing.T) {
	var insert string
	// Each starts the statement, and returns the way to its error.
	starts := map[string]func(context.Context, contracts.DBTX, *sql.Stmt) func() error{
		"QueryRow": func(ctx context.Context, db contracts.DBTX, _ *sql.Stmt) func() error {
			return scanLater(db.QueryRowContext(ctx, insert))
		},
		"Query": func(ctx context.Context, db contracts.DBTX, _ *sql.Stmt) func() error {
			return readLater(db.QueryContext(ctx, insert))
		},
		"rows closed early": func(ctx context.Context, db contracts.DBTX, _ *sql.Stmt) func() error {
			rows, err := db.QueryContext(ctx, insert) //nolint:rowserrcheck // which is the case
			require.NoError(t, err)
			require.True(t, rows.Next())
			return func() error {
				_ = rows.Close() //nolint:sqlclosecheck // as most programs do, if by defer
				return nil
			}
		},
		"prepared QueryRow": func(ctx context.Context, _ contracts.DBTX, s *sql.Stmt) func() error {
			return scanLater(s.QueryRowContext(ctx))
		},
		"prepared Query": func(ctx context.Context, _ contracts.DBTX, s *sql.Stmt) func() error {
			return readLater(s.QueryContext(ctx))
		},
	}
	onAll(t, func(t *testing.T, d database) {
		insert = d.paying
		for name, start := range starts {
			for range 5 { // database/sql notices the context's end in a goroutine
				err := d.SQL(t.Context(), func(db contracts.DBTX) error {
					s, err := db.PrepareContext(t.Context(), insert)
					require.NoError(t, err)
					defer func() { require.NoError(t, s.Close()) }()
					ctx, cancel := context.WithCancel(t.Context())
					finish := start(ctx, db, s)
					cancel()
					for range 100 {
						runtime.Gosched()
					}
					return finish()
				})
				requireTrue(t, err, d.takePayments(), name)
			}
		}
	})
}

func TestCancellingIsAWayToStopReading(t *testing.T) {
	const query = "SELECT 1 UNION ALL SELECT 2"
	onAll(t, func(t *testing.T, d database) {
		require.NoError(t, d.SQL(t.Context(), func(db contracts.DBTX) error {
			s, err := db.PrepareContext(t.Context(), query)
			require.NoError(t, err)
			for _, open := range []func(context.Context) (*sql.Rows, error){
				func(ctx context.Context) (*sql.Rows, error) { return db.QueryContext(ctx, query) },
				func(ctx context.Context) (*sql.Rows, error) { return s.QueryContext(ctx) },
			} {
				ctx, cancel := context.WithCancel(t.Context())
				rows, err := open(ctx) //nolint:rowserrcheck // which is the case
				require.NoError(t, err)
				require.True(t, rows.Next())
				cancel()
				_ = rows.Close() // which may tell of the cancel
			}
			return errors.Join(senders["QueryRow"](t.Context(), db, query), s.Close())
		}))
	})
}

func scanLater(row *sql.Row) func() error { return func() error { return row.Scan(new(int)) } }

func readLater(rows *sql.Rows, err error) func() error {
	return func() error { return readAll(rows, err) }
}

func TestAnErrorIsTrueWheneverTheDeadlineFalls(t *testing.T) {
	const steps = 12
	onAll(t, func(t *testing.T, d database) {
		insert := d.paying
		for name, send := range senders {
			start := time.Now()
			require.NoError(t, d.send(t.Context(), send, insert))
			took := time.Since(start)
			d.takePayments()
			for step := range steps {
				ctx, cancel := context.WithTimeout(t.Context(), took*time.Duration(step)/steps)
				err := d.send(ctx, send, insert)
				cancel()
				requireTrue(t, err, d.takePayments(), name)
			}
		}
	})
}

func TestAStatementThatFailsAsItCommitsIsAnErrorHoweverItIsSent(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		for name, send := range senders {
			for _, end := range []string{"", "; -- no such wallet"} {
				err := d.send(t.Context(), send, "INSERT INTO payment VALUES (1, 9), (2, 9) RETURNING id"+end)
				assert.ErrorIs(t, err, contracts.ErrConstraint, name+end)
				assert.Zero(t, d.takePayments(), name+end)
			}
		}
	})
}

func TestAFailureAfterAPartIsStoredIsAnUnknownOutcome(t *testing.T) {
	assertPartial := func(t *testing.T, d database, statement string) {
		err := d.exec(t.Context(), statement)
		assert.ErrorIs(t, err, contracts.ErrOutcomeUnknown, statement)
		assert.NotErrorIs(t, err, contracts.ErrDuplicate, statement)
		assert.EqualValues(t, 1, d.takePayments(), statement)
	}
	assertNone := func(t *testing.T, d database, statement string) {
		assert.ErrorIs(t, d.exec(t.Context(), statement), contracts.ErrDuplicate, statement)
		assert.Zero(t, d.takePayments(), statement)
	}
	const insert = "INSERT INTO payment (id) VALUES (1);"
	onSQLite(t, func(t *testing.T, d database) {
		assertPartial(t, d, insert+insert)
		assertNone(t, d, "BEGIN;"+insert+insert+"COMMIT")
		assertNone(t, d, "INSERT OR FAIL INTO payment (id) VALUES (1), (1)")
	})
	onMySQL(t, func(t *testing.T, d database) {
		assertPartial(t, d, insert+insert)
		assertPartial(t, d, "SELECT pay(1); SELECT pay(1)")
		assertPartial(t, d, "BEGIN;"+insert+"COMMIT;"+insert)
		assertNone(t, d, "BEGIN;"+insert+insert+"COMMIT")
		assertNone(t, d, "DO pay(1), pay(1)")
	})
	onPostgres(t, func(t *testing.T, d database) {
		assertPartial(t, d, "BEGIN;"+insert+"COMMIT;"+insert)
		assertPartial(t, d, "CALL settle_twice(2)")
		assertPartial(t, d, "DO $$ BEGIN PERFORM pay(1); COMMIT; PERFORM pay(1); END $$")
		assertNone(t, d, insert+insert)
		assertNone(t, d, "BEGIN;"+insert+insert+"COMMIT")
		assertNone(t, d, "DO $$ BEGIN PERFORM pay(1); PERFORM pay(1); END $$")
	})
}

func TestACommitOfTheCallersOwnSaysWhatIsStored(t *testing.T) {
	onAll(t, func(t *testing.T, d database) {
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		for name, between := range map[string]func(contracts.DBTX) error{
			"a failure":           func(db contracts.DBTX) error { return senders["Exec"](t.Context(), db, "SELECT * FROM missing") },
			"a COMMIT never sent": func(db contracts.DBTX) error { return senders["QueryRow"](ended, db, "COMMIT") },
		} {
			err := d.SQL(t.Context(), func(db contracts.DBTX) error {
				require.NoError(t, senders["Exec"](t.Context(), db, "BEGIN"))
				require.NoError(t, senders["Exec"](t.Context(), db, "INSERT INTO payment (id) VALUES (1)"))
				require.Error(t, between(db))
				return senders["Exec"](t.Context(), db, "COMMIT")
			})
			requireTrue(t, err, d.takePayments(), name)
		}
	})
}

func TestNoScriptCommitsPartOfATransaction(t *testing.T) {
	onAll(t, func(t *testing.T, d database) {
		for _, script := range []string{"SELECT 1; COMMIT", "SELECT ';'; /* ; */ END; BEGIN"} {
			err := d.Transact(t.Context(), func(ctx context.Context) error {
				return d.exec(ctx, "INSERT INTO payment (id) VALUES (1)", script)
			})
			assert.ErrorIs(t, err, contracts.ErrInvalid, script)
			assert.Zero(t, d.takePayments(), script)
		}
	})
}

func TestSQLWithANULIsInvalid(t *testing.T) {
	onAll(t, func(t *testing.T, d database) {
		d.must("INSERT INTO payment (id) VALUES (1)")
		assert.ErrorIs(t, d.exec(t.Context(), "DELETE FROM payment\x00 WHERE id = 2"), contracts.ErrInvalid)
		assert.EqualValues(t, 1, d.takePayments())
	})
}

func TestAMissingArgumentIsInvalid(t *testing.T) {
	onAll(t, func(t *testing.T, d database) {
		const insert = "INSERT INTO payment VALUES ($1, $2)"
		for _, args := range [][]any{{}, {1}, {1, make(chan int)}} {
			require.NoError(t, d.SQL(t.Context(), func(db contracts.DBTX) error {
				_, err := db.ExecContext(t.Context(), insert, args...)
				assert.ErrorIs(t, err, contracts.ErrInvalid, "Exec of %v", args)
				assert.ErrorIs(t, db.QueryRowContext(t.Context(), insert, args...).Err(), contracts.ErrInvalid, "Query of %v", args)
				s, err := db.PrepareContext(t.Context(), insert)
				require.NoError(t, err)
				_, err = s.ExecContext(t.Context(), args...)
				assert.ErrorIs(t, err, contracts.ErrInvalid, "prepared, of %v", args)
				return s.Close()
			}))
		}
		assert.Zero(t, d.takePayments())
	})
}

func TestStatementsThatManageTransactionsThemselvesWork(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		d.must("ANALYZE payment", "", "-- nothing", "BEGIN", "INSERT INTO payment (id) VALUES (1)", "SAVEPOINT s",
			"INSERT INTO payment (id) VALUES (2)", "ROLLBACK TO s", "COMMIT")
		assert.EqualValues(t, 1, d.takePayments())
	})
	onSQLite(t, func(t *testing.T, d database) {
		require.NoError(t, d.Transact(t.Context(), func(ctx context.Context) error {
			return d.exec(ctx, `CREATE TRIGGER opened AFTER INSERT ON wallet BEGIN
				INSERT INTO payment (id) VALUES (CASE WHEN 1 THEN 1 END); END; INSERT INTO wallet VALUES (1)`)
		}))
		assert.EqualValues(t, 1, d.takePayments())
	})
	onPostgres(t, func(t *testing.T, d database) {
		d.must("CREATE INDEX CONCURRENTLY ON payment (wallet)", "CALL settle_twice(1)")
		assert.EqualValues(t, 2, d.takePayments())
		d.must("BEGIN ISOLATION LEVEL SERIALIZABLE", "SELECT pay(1) WHERE current_setting('transaction_isolation') = 'serializable'", "END")
		assert.EqualValues(t, 1, d.takePayments())
		require.NoError(t, d.Transact(t.Context(), func(ctx context.Context) error {
			return d.exec(ctx, `SELECT E'\'; COMMIT', $a$; COMMIT; $a$; DO 'BEGIN PERFORM pay(1); END'`)
		}))
		assert.EqualValues(t, 1, d.takePayments())
		if !d.pooled {
			d.must("SET lock_timeout = '1min'", "VACUUM payment")
		}
	})
}

func TestAFailedCommitIsReportedWhenTheQueryHasAContextOfItsOwn(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		for name, send := range senders {
			ctx, cancel := context.WithCancel(t.Context())
			err := d.SQL(t.Context(), func(db contracts.DBTX) error {
				return send(ctx, db, "INSERT INTO payment VALUES (1, 9), (2, 9) RETURNING id")
			})
			cancel()
			assert.ErrorIs(t, err, contracts.ErrConstraint, name)
			assert.Zero(t, d.takePayments(), name)
		}
	})
}

func TestWhatFollowsARollbackInAScriptIsStoredThoughItsReplyIsCut(t *testing.T) {
	url := storetest.Postgres(t)
	storetest.Exec(t, url, schema+";"+routines)
	var relay *proxy.Proxy
	direct, d := route{}.open(t, url), route{}.open(t, withHost(t, url, func(host string) string {
		relay = proxy.Start(t, host)
		return relay.Address()
	}))
	try := func(fault proxy.Fault) (trace []proxy.Message) {
		err := d.SQL(t.Context(), func(db contracts.DBTX) error {
			require.NoError(t, senders["Exec"](t.Context(), db, "BEGIN"))
			relay.Arm(fault)
			defer func() { trace, _ = relay.Disarm() }()
			return senders["Exec"](t.Context(), db, "ROLLBACK; SELECT pay(1)")
		})
		requireTrue(t, err, direct.takePayments(), fault)
		return trace
	}
	for _, message := range try(proxy.Fault{}) {
		try(proxy.Fault{At: message, After: true, Way: proxy.Close})
	}
}
