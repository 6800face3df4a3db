package sqlite_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestAPathIsTakenAsItIs(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"plain.db", "file:odd %41 #é&=.db", "new folder/x.db"} {
		store := sqltest.Open(t, "sqlite://"+path)
		sqltest.Accounts(t, store, "ann")
		info, err := os.Stat(path)
		require.NoError(t, err)
		assert.NotZero(t, info.Size())
		assert.Equal(t, "wal", sqltest.Scalar[string](t, store, "PRAGMA journal_mode"))
	}
}

func TestTheReportTellsWhetherWritesAreDurable(t *testing.T) {
	for url, durable := range map[string]bool{
		storetest.SQLite(t): true, storetest.SQLite(t) + "?sync=normal": false, storetest.SQLite(t) + "?sync=off": false, "sqlite://:memory:": false,
	} {
		report := sqltest.Open(t, url).Capabilities()
		assert.Equal(t, capabilities.Report{
			Adapter: "sqlite", Version: report.Version, AtomicBatch: true, Concurrency: true,
			Locking: capabilities.DatabaseLocking, QuestionLocks: true, RawSQL: true, Durable: durable,
		}, report, url)
	}
}

func TestMemoryStoresArePrivateAndLeaveNothingBehind(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	for range 2 {
		store := sqltest.Open(t, "sqlite://:memory:")
		accounts := sqltest.Accounts(t, store, "ann")
		var readers errgroup.Group
		for range 20 {
			readers.Go(func() error {
				_, err := accounts.Get(t.Context(), "ann")
				return err
			})
		}
		require.NoError(t, errors.Join(readers.Wait(), store.Close()))
	}
	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestWhatIsNoDatabaseIsRefusedAndLeftAlone(t *testing.T) {
	path, content := filepath.Join(t.TempDir(), "notes.txt"), strings.Repeat("not a database\n", 100)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	_, err := repokit.Open(t.Context(), "sqlite://"+path)
	require.ErrorIs(t, err, contracts.ErrCorrupt)
	assert.ErrorContains(t, err, path)
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, content, string(after))

	for _, url := range []string{"sqlite://" + t.TempDir(), "sqlite://", storetest.SQLite(t) + "?colour=red"} {
		_, err = repokit.Open(t.Context(), url)
		assert.ErrorIs(t, err, contracts.ErrInvalid, url)
	}
}

func TestAReadOnlyFileOpensAndRefusesWrites(t *testing.T) {
	for name, folderMode := range map[string]os.FileMode{"in a writable folder": 0o700, "in a read-only folder": 0o500} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			path := filepath.Join(folder, "store.db")
			store := sqltest.Open(t, "sqlite://"+path)
			sqltest.Accounts(t, store, "ann")
			require.NoError(t, errors.Join(store.Close(), os.Chmod(path, 0o400), os.Chmod(folder, folderMode)))
			t.Cleanup(func() { require.NoError(t, os.Chmod(folder, 0o700)) })

			store = sqltest.Open(t, "sqlite://"+path)
			assert.True(t, store.Capabilities().ReadOnly)
			accounts := sqltest.For[sqltest.Account, string](t, store, repokit.WithSchema(repokit.SchemaExtend))
			ann, err := accounts.Get(t.Context(), "ann")
			require.NoError(t, err)
			assert.ErrorIs(t, accounts.Update(t.Context(), ann), contracts.ErrUnavailable)
			_, err = repokit.For[sqltest.Account, string](t.Context(), store, repokit.WithCollection("missing"))
			assert.ErrorIs(t, err, contracts.ErrSchema)
		})
	}
}

func TestAWaitForAnotherStoresLockEndsWithTheTimeoutOrTheContext(t *testing.T) {
	url := storetest.SQLite(t)
	holder := sqltest.Open(t, url)
	sqltest.Accounts(t, holder, "ann")
	hasty := sqltest.Open(t, url, repokit.WithLockTimeout(50*time.Millisecond))
	impatient, patient := sqltest.Accounts(t, hasty), sqltest.Accounts(t, sqltest.Open(t, url, repokit.WithLockTimeout(time.Hour)))
	release := sqltest.Hold(t, holder, func(context.Context) error { return nil })

	ann, err := impatient.Get(t.Context(), "ann")
	require.NoError(t, err, "a reader does not wait")
	assert.ErrorIs(t, impatient.Update(t.Context(), ann), contracts.ErrLockTimeout)
	assert.ErrorIs(t, sqltest.Try(t.Context(), hasty, "DELETE FROM account"), contracts.ErrLockTimeout)
	assert.ErrorIs(t, sqltest.Try(t.Context(), hasty, "SELECT 1; DELETE FROM account"), contracts.ErrLockTimeout)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, patient.Update(ctx, ann), context.DeadlineExceeded)
	release()
	assert.NoError(t, patient.Update(t.Context(), ann))
}

func TestAReadOnlyStoreFollowsTheOwnerAndNeverMixesTwoStatesOfTheFile(t *testing.T) {
	path, ctx := filepath.Join(t.TempDir(), "store.db"), t.Context()
	owner := sqltest.Open(t, "sqlite://"+path)
	sqltest.Accounts(t, owner, "ann", "bob")
	require.NoError(t, errors.Join(owner.Close(), os.Chmod(path, 0o400)))
	reader := sqltest.Open(t, "sqlite://"+path)
	require.NoFileExists(t, path+"-wal", "the owner could not write to a reader's log")
	require.NoError(t, os.Chmod(path, 0o600))

	err := reader.SQL(ctx, func(db contracts.DBTX) error {
		rows, err := db.QueryContext(ctx, "SELECT balance FROM account")
		require.NoError(t, err)
		defer func() { _ = rows.Close() }()
		require.True(t, rows.Next())
		sqltest.Exec(t, sqltest.Open(t, "sqlite://"+path),
			"UPDATE account SET balance = 1; CREATE TABLE more (id); PRAGMA wal_checkpoint")
		require.True(t, rows.Next())
		require.False(t, rows.Next())
		return rows.Err()
	})
	assert.ErrorIs(t, err, contracts.ErrUnavailable)
	assert.Equal(t, 2, sqltest.Scalar[int](t, reader, "SELECT SUM(balance) FROM account"))
}
