package model

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// eachServer runs a test on each database that lets several transactions write at once.
func eachServer(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	t.Run("postgres", func(t *testing.T) { test(t, storetest.Postgres(t)) })
	t.Run("mysql", func(t *testing.T) { test(t, storetest.MySQL(t)) })
}

// rival is another process on the same collection of a server, whose waits for locks can be seen.
type rival[T any, K comparable] struct {
	*subject[T, K]
	waits func() (bool, error)
}

func newRival[T any, K comparable](t *testing.T, url string) rival[T, K] {
	ctx := t.Context()
	if isMySQL(url) {
		db := storetest.OpenMySQL(t, storetest.MySQLConfig(t, url))
		return rival[T, K]{newSubject[T, K](t, url), func() (bool, error) {
			waiters, err := storetest.MySQLWaiters(ctx, db)
			return waiters > 0, err
		}}
	}
	const blocked = `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event IN ('transactionid', 'tuple', 'advisory'))`
	application := rand.Text()
	s := newSubject[T, K](t, url+"&application_name="+application)
	return rival[T, K]{s, func() (waits bool, err error) {
		err = s.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, blocked, application).Scan(&waits) })
		return waits, err
	}}
}

// meanwhile starts the work, and returns when that has ended or waits for a lock. So a program
// has one interleaving, however busy the machine is. end waits for the work's result.
func (r rival[T, K]) meanwhile(t *rapid.T, work func(context.Context) error) (waits bool, end func() error) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = work(r.owner.Context())
	}()
	end = func() error {
		<-done
		return err
	}
	t.Cleanup(func() { <-done })
	for poll := time.Tick(time.Millisecond); ; {
		select {
		case <-done:
			return false, end
		case <-poll:
			waits, err := r.waits()
			if require.NoError(t, err); waits {
				return true, end
			}
		}
	}
}
