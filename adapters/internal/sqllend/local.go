package sqllend

import (
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// watchCommits returns a function that tells whether SQLite has committed a write
// since, as each statement of a script does by itself. The connection is not used again.
func watchCommits(c *sqlconn.Conn) func() bool {
	c.Retire()
	committed := false
	if hooks, ok := c.Backend().Driver().(interface{ RegisterCommitHook(func() int) }); ok { // or else it only reads
		hooks.RegisterCommitHook(func() int {
			committed = true
			return 0 // lets the commit go ahead
		})
	}
	return func() bool { return committed }
}

// lacksArguments reports the refusal of SQLite's driver to run a statement that has too few.
func lacksArguments(err error) bool { return strings.HasPrefix(err.Error(), "not enough args") }

// enforceReadOnly makes a read-only transaction on SQLite refuse writes, as a server does unasked.
func (s *session) enforceReadOnly() error {
	if !s.conn.ReadOnly() || s.server != nil {
		return nil
	}
	s.conn.Retire()
	return s.conn.Run("PRAGMA query_only = 1")
}
