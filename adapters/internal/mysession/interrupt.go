package mysession

import (
	"context"
	"fmt"
	"time"
)

const (
	// pollInterval is the pause between two looks at a session, or two requests to stop its statement.
	pollInterval = 20 * time.Millisecond
	// observerTimeout bounds each step on the second connection.
	observerTimeout = time.Second
)

// kill returns a statement that kills the session's QUERY or CONNECTION. On any other server it names no session, and fails.
func (id Identity) kill(what string) string {
	return fmt.Sprintf("KILL %s IF(%s = '%s', %d, 0)", what, RunSQL, id.Run, id.ID)
}

// Cancellable is always true. Closing the socket would not stop a statement, which could be stored much later.
func (*Session) Cancellable() bool { return true }

// Cancel repeats its request, since a server forgets one that arrives before the statement.
func (s *Session) Cancel(ctx context.Context) bool {
	defer s.killed.Store(false)
	// Most statements end by themselves sooner than a connection opens.
	for sleep(ctx, time.Millisecond); ctx.Err() == nil; sleep(ctx, pollInterval) {
		if killer, err := s.Connect(ctx); err == nil && !s.killFrom(ctx, killer) {
			<-ctx.Done()
			return false
		}
	}
	return true
}

// killFrom sends requests until ctx ends, and closes the link. It returns false if one of them may still be on its way.
func (s *Session) killFrom(ctx context.Context, killer Link) (answered bool) {
	// A request that was sent is waited for even if the statement ends first, since it could stop the next statement.
	deadline, _ := ctx.Deadline()
	watchdog := time.AfterFunc(time.Until(deadline), killer.Sever)
	defer func() { killer.Close(watchdog.Stop() && answered) }()
	for ; ctx.Err() == nil; sleep(ctx, pollInterval) {
		s.killed.Store(true)
		if err := Exec(ctx, killer, s.identity.kill("QUERY")); err != nil {
			_, answered = killer.ServerError(err)
			return answered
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
