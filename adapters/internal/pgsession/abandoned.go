package pgsession

import (
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// origin tells a session from every other that has or gets its process ID: no other
// on the same server had started by the time that this one answered. Times are in microseconds.
type origin struct{ serverStarted, answered int64 }

const (
	serverStartedSQL = "(extract(epoch FROM pg_postmaster_start_time()) * 1000000)::int8"
	// originSQL continues a select list.
	originSQL = ", " + serverStartedSQL + ", (extract(epoch FROM clock_timestamp()) * 1000000)::int8"
	// endSessionSQL takes no privilege for a session of the same role.
	endSessionSQL = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = %d AND state = 'idle in transaction' AND " +
		serverStartedSQL + " = %d AND (extract(epoch FROM backend_start) * 1000000)::int8 <= %d"
)

// endSession implements [sqlstore.Database.EndSession]. A session that is shared, or that
// Pgpool-II may keep for its next client, is never ended, since it may be doing another's work by now.
func (p *prober) endSession(lost *sqlconn.Conn) func(*sqlconn.Conn) error {
	s, _ := lost.Driver().(*Session)
	if s.Stateless() || p.pgpool.Load() {
		return nil
	}
	sql := fmt.Sprintf(endSessionSQL, s.processID.Load(), s.origin.serverStarted, s.origin.answered)
	return func(c *sqlconn.Conn) error { return c.Run(sql) }
}
