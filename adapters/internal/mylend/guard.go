package mylend

import (
	"errors"
	"maps"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// This file keeps what an application's SQL has done to a session from the session's next user.

const (
	stateCounters = "WHERE Variable_name IN ('Com_set_option', 'Com_create_table', 'Com_create_temporary_table')"
	unlockAll     = "DO RELEASE_ALL_LOCKS()"
)

var errKeepsState = errors.New("the session is not as it was")

// readState counts the statements by which a function or a trigger can leave something in the session.
func (s *session) readState() (counters, error) {
	state, err := readCounters(s.conn, stateCounters)
	state["set_option"] -= s.server.Sets()
	return state, err
}

// takeBaseline comes before each statement. A session that is bound to be closed needs none.
func (s *session) takeBaseline(e effects) (err error) {
	if s.baseline == nil && !s.joined && s.server.Borrowed() && e.has(writes|calls) && !(s.sent | e).has(keeps) {
		if s.baseline, err = s.readState(); err != nil {
			s.baseline = nil
		}
	}
	return err
}

// Close leaves a joined session alone: it is the application's, and so is what its SQL leaves there.
func (s *session) Close() {
	if s.joined || s.sent&^waits == 0 && !s.own.open {
		return
	}
	restore := s.server.Reset
	if s.server.Borrowed() {
		restore = s.restoreBorrowed
	}
	if s.conn.Aside(cleanUpTimeout, restore) != nil {
		s.conn.Retire()
	}
}

// restoreBorrowed frees at once what others may wait for, even in a session that will be closed.
func (s *session) restoreBorrowed(c *sqlconn.Conn) error {
	var steps []sqlconn.Step
	if s.own.mayBeOpen() {
		steps = append(steps, sqlconn.Command(rollBack))
	}
	if s.own.unsure {
		steps = append(steps, sqlconn.Command("UNLOCK TABLES"))
	}
	if s.sent.has(calls) {
		steps = append(steps, sqlconn.Command(unlockAll))
	}
	switch _, err := c.Batch(steps...); {
	case err != nil || s.sent.has(keeps):
		return errors.Join(errKeepsState, err)
	case s.baseline == nil:
		return nil
	}
	if state, err := s.readState(); err != nil || !maps.Equal(state, s.baseline) {
		return errors.Join(errKeepsState, err)
	}
	return nil
}
