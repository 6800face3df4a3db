package model

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
)

// rival is another process on the same PostgreSQL collection, whose waits for locks can be seen.
type rival[T any, K comparable] struct {
	*subject[T, K]
	application string
}

func newRival[T any, K comparable](t *testing.T, url string) rival[T, K] {
	application := rand.Text()
	return rival[T, K]{newSubject[T, K](t, url+"&application_name="+application), application}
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
			if r.waits(t) {
				return true, end
			}
		}
	}
}

func (r rival[T, K]) waits(t *rapid.T) (waits bool) {
	const blocked = `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event IN ('transactionid', 'tuple', 'advisory'))`
	ctx := r.owner.Context()
	require.NoError(t, r.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, blocked, r.application).Scan(&waits) }))
	return waits
}
