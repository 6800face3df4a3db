package pgsession

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

const (
	// awaitsLockSQL reads pg_locks, which every role sees whole and no setting turns off.
	// Extending a table takes a lock too, but no transaction holds that one.
	awaitsLockSQL = "SELECT count(*) > 0 FROM pg_locks WHERE pid = %d AND NOT granted AND locktype <> 'extend'"
	// notCommittingSQL does not count a session that waits for the rest of a message as working.
	notCommittingSQL = "SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = %d AND state = 'active' AND " +
		"right(query, 6) = 'COMMIT' AND wait_event_type IS DISTINCT FROM 'Client'"

	pollInterval = 50 * time.Millisecond
	// observerTimeout bounds each step on the second connection.
	observerTimeout = time.Second
)

// AwaitsLock implements [sqlconn.NetworkDriver], by polling pg_locks from a second connection.
func (s *Session) AwaitsLock(ctx context.Context, presume bool) bool {
	for ctx.Err() == nil {
		waiting, err := s.poll(ctx, awaitsLockSQL)
		if waiting || err != nil && presume && ctx.Err() == nil {
			return true
		}
		sleep(ctx, observerTimeout)
	}
	return false
}

// watchCommit implements [sqlstore.Database.WatchCommit].
func watchCommit(ctx context.Context, c *sqlconn.Conn) {
	s, _ := c.Driver().(*Session)
	_, _ = s.poll(ctx, notCommittingSQL) // a server that cannot be asked is not seen to work
}

// poll returns true once a query about the session's process does, and false once ctx has ended.
func (s *Session) poll(ctx context.Context, sql string) (bool, error) {
	connecting, cancel := context.WithTimeout(ctx, observerTimeout)
	defer cancel()
	observer, err := s.Connect(connecting)
	if err != nil {
		return false, err
	}
	clean := true
	defer func() { observer.Close(clean) }()
	for ; ctx.Err() == nil; sleep(ctx, pollInterval) {
		watchdog := time.AfterFunc(observerTimeout, observer.Sever)
		row, err := queryRow(ctx, observer.Runner(), fmt.Sprintf(sql, s.processID.Load()))
		if clean = watchdog.Stop() && err == nil; !clean {
			return false, errors.New("the server did not answer")
		}
		if sqlconn.Bool(row[0]) {
			return true, nil
		}
	}
	return false, nil
}

// Cancellable reports whether the driver gives access to the protocol's cancel request.
func (s *Session) Cancellable() bool { return s.link.Wire() != nil }

// Cancel repeats its request, since a server ignores one that arrives before the statement.
func (s *Session) Cancel(ctx context.Context) bool {
	// A request that was sent is waited for even if the statement ends first, since it could cancel the next statement.
	deadline, _ := ctx.Deadline()
	request, stop := context.WithDeadline(context.WithoutCancel(ctx), deadline)
	defer stop()
	defer s.dialect.SetCancelling(false)
	// Most statements end by themselves sooner than a connection opens.
	for sleep(ctx, time.Millisecond); ctx.Err() == nil; sleep(ctx, pollInterval) {
		s.dialect.SetCancelling(true)
		if s.link.Wire().Cancel(request) != nil && request.Err() != nil {
			<-ctx.Done()
			return false
		}
	}
	return true
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
