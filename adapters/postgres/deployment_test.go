package postgres_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestTheReportFollowsTheSettings(t *testing.T) {
	url := storetest.Postgres(t)
	store := sqltest.Open(t, url+"&synchronous_commit=on")
	assert.Equal(t, capabilities.Report{
		Adapter: "postgres", Version: strings.Fields(sqltest.Scalar[string](t, store, "SHOW server_version"))[0],
		AtomicBatch: true, Concurrency: true, Locking: capabilities.RowLocking, SkipLocked: true, QuestionLocks: true, RawSQL: true,
		Durable: sqltest.Scalar[string](t, store, "SHOW fsync") == "on",
	}, store.Capabilities())
	assert.False(t, sqltest.Open(t, url+"&synchronous_commit=off").Capabilities().Durable)
}

func TestAReadOnlyDatabaseOpensWhatExists(t *testing.T) {
	url := storetest.Postgres(t)
	sqltest.Accounts(t, sqltest.Open(t, url), "ann")
	store := sqltest.Open(t, url+"&default_transaction_read_only=on")
	assert.True(t, store.Capabilities().ReadOnly)
	accounts := sqltest.For[sqltest.Account, string](t, store, repokit.WithSchema(repokit.SchemaExtend))
	ann, err := accounts.Get(t.Context(), "ann")
	require.NoError(t, err)
	assert.ErrorIs(t, accounts.Update(t.Context(), ann), contracts.ErrUnavailable)
}

// newRole makes a role that may use the test's schema, and nothing in it yet.
func newRole(t *testing.T, owner *repokit.Store, url string) string {
	t.Helper()
	role := sqltest.Scalar[string](t, owner, "SELECT current_schema()")
	require.NoError(t, sqltest.Try(t.Context(), owner, "CREATE ROLE "+role), "the user of REPOKIT_POSTGRES_URL must be able to create roles")
	t.Cleanup(func() { storetest.Exec(t, url, "DROP OWNED BY "+role+"; DROP ROLE "+role) })
	sqltest.Exec(t, owner, fmt.Sprintf("GRANT %[1]s TO CURRENT_USER; GRANT USAGE ON SCHEMA %[1]s TO %[1]s", role))
	return role
}

func TestARoleWithOnlyTableRightsUsesWhatExists(t *testing.T) {
	type ticket struct {
		ID   int64
		Note string `repo:"unique"`
	}
	url, ctx := storetest.Postgres(t), t.Context()
	owner := sqltest.Open(t, url)
	sqltest.For[ticket, int64](t, owner)
	role := newRole(t, owner, url)
	sqltest.Exec(t, owner, "GRANT SELECT, INSERT, UPDATE, DELETE ON ticket TO "+role)

	store := sqltest.Open(t, url+"&role="+role)
	tickets := sqltest.For[ticket, int64](t, store, repokit.WithSchema(repokit.SchemaExtend))
	require.NoError(t, tickets.Add(ctx, &ticket{1, "by hand"}))
	generated := []*ticket{{Note: "a"}, {Note: "b"}, {Note: "a"}}
	require.NoError(t, tickets.Add(ctx, generated[0]))
	_, err := tickets.Batch().Add(generated[1:]...).Save(ctx, contracts.BatchOptions{})
	require.ErrorIs(t, err, contracts.ErrDuplicate)
	assert.Equal(t, []*ticket{{2, "a"}, {3, "b"}, {0, "a"}}, generated)

	_, err = repokit.For[sqltest.Account, string](ctx, store)
	require.ErrorIs(t, err, contracts.ErrSchema)
	assert.ErrorContains(t, err, "CREATE TABLE")
}

// adopt opens a store on a pool of the test's own.
func adopt(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, *sql.DB) {
	t.Helper()
	db, err := sql.Open("postgres", url)
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), postgres.FromDB(db), opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, errors.Join(store.Close(), db.Close())) })
	return store, db
}

func TestFromDBLeavesThePoolAsItFoundIt(t *testing.T) {
	store, db := adopt(t, storetest.Postgres(t))
	db.SetMaxOpenConns(1)
	session := func() (state string) {
		require.NoError(t, db.QueryRowContext(t.Context(), `SELECT concat_ws(' ', pg_backend_pid(), now() = statement_timestamp(),
			(SELECT string_agg(name, ' ') FROM pg_settings WHERE source = 'session'), (SELECT count(*) FROM pg_prepared_statements))`).Scan(&state))
		return state
	}
	before := session()
	accounts := sqltest.Accounts(t, store, "ann", "bob")
	_, err := accounts.Mutate(t.Context(), "ann", sqltest.Deposit)
	require.NoError(t, err)
	assert.ErrorIs(t, accounts.Add(t.Context(), &sqltest.Account{ID: "ann"}), contracts.ErrDuplicate)
	assert.Equal(t, 1, sqltest.Scalar[int](t, store, "SELECT balance FROM account WHERE id = $1", "ann"))
	assert.Zero(t, db.Stats().InUse)
	require.NoError(t, store.Close())
	assert.Equal(t, before, session())

	_, err = repokit.New(t.Context(), postgres.FromDB(nil))
	assert.ErrorIs(t, err, contracts.ErrInvalid)
}

func TestAFullPoolMakesCallersWaitButNeverHang(t *testing.T) {
	t.Parallel()
	store := sqltest.Open(t, storetest.Postgres(t)+"&pool_max_conns=1", repokit.WithLockTimeout(time.Second))
	accounts := sqltest.Accounts(t, store, "ann")
	get := func(ctx context.Context) error {
		_, err := accounts.Get(ctx, "ann")
		return err
	}
	release := sqltest.Hold(t, store, get)
	patient, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	var waiter errgroup.Group
	waiter.Go(func() error { return get(patient) })

	hasty, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, get(hasty), context.DeadlineExceeded)
	err := get(t.Context())
	assert.ErrorIs(t, err, contracts.ErrUnavailable)
	assert.ErrorContains(t, err, "pool_max_conns")
	release()
	assert.NoError(t, waiter.Wait())
}
