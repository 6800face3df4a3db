package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

const (
	identity = "SELECT pg_backend_pid()::int8, (extract(epoch FROM clock_timestamp()) * 1000)::int8 + 1"
	// Extending a table takes a lock too, but no transaction holds that one.
	awaitsLock = "wait_event_type = 'Lock' AND wait_event <> 'extend'"

	pollInterval = 50 * time.Millisecond
	// sideTimeout bounds each step on a side line.
	sideTimeout = time.Second
)

// identify takes the answer to identity. The time tells the process from a later one with its ID.
func (s *session) identify(row []driver.Value) {
	s.process.Store(&process{sqlconn.Int(row[0]), sqlconn.Int(row[1])})
}

type process struct{ id, seenAt int64 }

func (p *process) where() string {
	return fmt.Sprintf(" FROM pg_stat_activity WHERE pid = %d AND backend_start <= to_timestamp(%d / 1000.0)", p.id, p.seenAt)
}

// Waiting takes a wait for granted where a shared pool has no connection left to ask on.
func (s *session) Waiting(ctx context.Context) bool {
	for ctx.Err() == nil {
		waiting, err := s.poll(ctx, "count(*) > 0", awaitsLock)
		if waiting || err != nil && s.stateless && ctx.Err() == nil {
			return true
		}
		sleep(ctx, sideTimeout)
	}
	return false
}

// Cancel goes through SQL, because lib/pq sends the protocol's cancel request
// only for a statement that it has started a goroutine for. It repeats itself,
// since a server ignores a cancel that arrives before the statement.
func (s *session) Cancel(ctx context.Context) bool {
	if s.stateless {
		return true // the driver has the context
	}
	// Most statements end by themselves sooner than a connection opens.
	if sleep(ctx, time.Millisecond); ctx.Err() != nil {
		return true
	}
	_, err := s.poll(ctx, "count(pg_cancel_backend(pid)) < 0", "state = 'active'")
	return !errors.Is(err, errUnanswered)
}

var errUnanswered = errors.New("the server did not answer")

// poll evaluates an aggregate over the session's row of pg_stat_activity, on a
// side line, until it is true or ctx ends.
func (s *session) poll(ctx context.Context, aggregate, condition string) (bool, error) {
	connecting, cancel := context.WithTimeout(ctx, sideTimeout)
	defer cancel()
	side, err := s.sideLine(connecting)
	if err != nil {
		return false, err
	}
	clean := true
	defer func() { side.hangUp(clean) }()
	for ; ctx.Err() == nil; sleep(ctx, pollInterval) {
		watchdog := time.AfterFunc(sideTimeout, side.sever)
		var row []driver.Value
		if p := s.process.Load(); p != nil {
			row, err = queryRow(side.driver(), "SELECT "+aggregate+p.where()+" AND "+condition)
		}
		if clean = watchdog.Stop() && err == nil; !clean {
			return false, errUnanswered
		}
		if len(row) > 0 && sqlconn.Bool(row[0]) {
			return true, nil
		}
	}
	return false, nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// queryRow returns the first row of a query that has no arguments.
func queryRow(conn sqlconn.Driver, sql string) ([]driver.Value, error) {
	rows, err := conn.QueryContext(context.Background(), sql, nil)
	if err != nil {
		return nil, err
	}
	row := make([]driver.Value, len(rows.Columns()))
	return row, errors.Join(rows.Next(row), rows.Close())
}
