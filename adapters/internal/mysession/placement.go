package mysession

import (
	"context"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Placement ties a session to the time for which its server is the one, of several, that the store uses.
type Placement interface {
	// Over reports that the session must not serve another call.
	Over() bool
	// Left ends when the session must be severed.
	Left() context.Context
	// Fence runs before a transaction's commit, and fails if that must not be sent.
	Fence(*sqlconn.Conn) error
}

// Stale implements [sqlconn.Driver].
func (s *Session) Stale() bool { return s.Placement != nil && s.Placement.Over() }

// followPlacement has the session severed when its server is left, until the result is called.
func (s *Session) followPlacement() (stop func() bool) {
	if s.Placement == nil {
		return func() bool { return true }
	}
	return context.AfterFunc(s.Placement.Left(), s.Sever)
}
