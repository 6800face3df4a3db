package pgsession

import (
	"time"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pglend"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// lend readies a connection of a pool of Sessions for an application's own SQL.
func lend(c *sqlconn.Conn) sqllend.Session {
	if j, ok := c.Driver().(*joined); ok {
		return pglend.NewSession(c, lent{j.Session}, pglend.Options{})
	}
	s := c.Driver().(*Session) //nolint:forcetypeassert // Database opens no other
	return pglend.NewSession(c, lent{s}, pglend.Options{Pooling: s.pooling(), Borrowed: s.Borrowed})
}

// pooling goes by the process ID that was announced, which a pooler makes up.
func (s *Session) pooling() pglend.Pooling {
	switch wire, id := s.link.Wire(), s.processID.Load(); {
	case wire == nil || id == 0:
		return pglend.MaybePooled
	case wire.ProcessID() == id && !s.Pooled:
		return pglend.NotPooled
	}
	return pglend.Pooled
}

// lent implements [pglend.Server].
type lent struct{ *Session }

func (s lent) ServerError(err error) (pgdialect.ServerError, bool) { return s.link.ServerError(err) }

func (s lent) BeforeCommit() string { return s.dialect.BeforeCommit() }

func (lent) Settings(lockTimeout time.Duration) string { return pgdialect.SessionSettings(lockTimeout) }
