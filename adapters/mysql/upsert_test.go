package mysql_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type login struct {
	ID, Email string
	Version   int64 `concurrency:"token"`
}

const loginTable = `CREATE TABLE login (id varchar(20) COLLATE utf8mb4_general_ci PRIMARY KEY, email varchar(20), version bigint);
	INSERT INTO login VALUES ('ann', 'a', 1);`

func TestAnUpsertNeverTouchesAnotherKeysRow(t *testing.T) {
	l, ctx := newLedger(t, loginTable+`CREATE TABLE fired (n int);
		CREATE TRIGGER counts AFTER UPDATE ON login FOR EACH ROW INSERT INTO fired VALUES (1)`), t.Context()
	r := sqltest.For[login, string](t, l.Store)
	storetest.ExecMySQL(t, l.url, "CREATE UNIQUE INDEX later ON login (email)")
	for _, rival := range []login{{ID: "ANN", Email: "b"}, {ID: "ann ", Email: "b"}, {ID: "bob", Email: "a"}} {
		require.ErrorIs(t, r.Upsert(ctx, new(rival)), contracts.ErrDuplicate, rival)
		result, err := r.Batch().Upsert(&login{ID: "x", Email: "x"}, new(rival), &login{ID: "y", Email: "y"}).Save(ctx, contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrDuplicate, rival)
		assert.Equal(t, []int{1}, sqltest.Failed(result), rival)
		saveAll(t, r.Batch().DeleteByKey("x", "y"), sqltest.Atomic)
	}
	requireHolds(t, r, &login{"ann", "a", 1})
	assert.Zero(t, l.number("SELECT COUNT(*) FROM fired"))
}

func TestUpsertsThatHandOnAUniqueValueEndAsTheyWouldOneByOne(t *testing.T) {
	l := newLedger(t, loginTable+"CREATE UNIQUE INDEX mail ON login (email)")
	r := sqltest.For[login, string](t, l.Store)
	result, err := r.Batch().Upsert(&login{ID: "bob", Email: "a"}, &login{ID: "ann", Email: "b"}, &login{ID: "cy", Email: "a"},
		&login{ID: "al", Email: "b"}).Save(t.Context(), contracts.BatchOptions{})
	require.ErrorIs(t, err, contracts.ErrDuplicate)
	assert.Equal(t, []int{0, 3}, sqltest.Failed(result))
	requireHolds(t, r, &login{"ann", "b", 2}, &login{"cy", "a", 1})
}

func TestATriggerSeesUpsertsInTheirOrder(t *testing.T) {
	l := newLedger(t, loginTable+`CREATE TABLE log (n serial, id varchar(20));
		CREATE TRIGGER added AFTER INSERT ON login FOR EACH ROW INSERT INTO log (id) VALUES (NEW.id);
		CREATE TRIGGER changed AFTER UPDATE ON login FOR EACH ROW INSERT INTO log (id) VALUES (NEW.id)`)
	saveAll(t, sqltest.For[login, string](t, l.Store).Batch().Upsert(&login{ID: "cy"}, &login{ID: "ann"}, &login{ID: "bob"}), sqltest.Atomic)
	assert.Equal(t, "cy,ann,bob", queryOne[string](t, outsider(t, l.url), "SELECT GROUP_CONCAT(id ORDER BY n) FROM log"))
}

func TestAnUpsertReplacesARowThatAppearsAfterItHasLooked(t *testing.T) {
	for _, n := range []int{1, 20} {
		l := newLedger(t, "")
		r, all := sqltest.For[posting, int64](t, l.Store), postings(n)
		l.before("INSERT", fmt.Sprintf("INSERT INTO posting (id, code, amount, version) VALUES (%d, 'theirs', 9, 5)", n))
		saveAll(t, r.Batch().Upsert(all...), sqltest.Atomic)
		assert.EqualValues(t, 6, all[n-1].Version)
		requireHolds(t, r, all...)
	}
}

func TestAnUpsertOfAKeyThatWasReadAsAbsentConflictsWithARowThatAppears(t *testing.T) {
	l := newLedger(t, loginTable)
	r := sqltest.For[login, string](t, l.Store)
	l.before("INSERT", "INSERT INTO login VALUES ('bob', 'theirs', 5)")
	require.ErrorIs(t, l.TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
		_, err := r.Get(ctx, "bob")
		require.ErrorIs(t, err, contracts.ErrNotFound)
		return r.Upsert(ctx, &login{ID: "bob"})
	}), contracts.ErrConflict)
	requireHolds(t, r, &login{"ann", "a", 1}, &login{"bob", "theirs", 5})
}

// All of them find no row, and then wait for the insert that is open. Each would keep a shared lock, were it a plain insert.
func TestRacingUpsertsOfOneNewKeyAllSucceedAtTheFirstAttempt(t *testing.T) {
	const racers = 4
	l, ctx := newLedger(t, loginTable), t.Context()
	store := ledgerWith(t, l.url, storetest.MySQLConfig(t, l.url), repokit.WithAttempts(1))
	r, db := sqltest.For[login, string](t, store.Store), outsider(t, l.url)
	arrived, proceed := make(chan struct{}, 10*racers), make(chan struct{})
	var begun atomic.Int64
	store.sent.Store(new(func(command byte, body string) {
		if strings.Contains(body, "START TRANSACTION") {
			begun.Add(1)
		}
		if command != comExecute && strings.HasPrefix(body, "INSERT") {
			arrived <- struct{}{}
			<-proceed
		}
	}))
	var group errgroup.Group
	for range racers {
		group.Go(func() error { return r.Upsert(ctx, &login{ID: "new"}) })
	}
	for range racers {
		<-arrived
	}
	first, err := db.BeginTx(ctx, nil)
	require.NoError(t, err)
	_, err = first.ExecContext(ctx, "INSERT INTO login VALUES ('new', '', 1)")
	require.NoError(t, err)
	close(proceed)
	require.Eventually(t, func() bool {
		return queryOne[int](t, db, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO LIKE 'INSERT%'") == racers
	}, time.Minute, 5*time.Millisecond)
	require.NoError(t, first.Commit())
	require.NoError(t, group.Wait())
	assert.EqualValues(t, racers, begun.Load(), "transactions")
	assert.Equal(t, 1+racers, l.number("SELECT version FROM login WHERE id = 'new'"))
}
