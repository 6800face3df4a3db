package pgsession

import (
	"database/sql/driver"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// oldestVersion is the first major version that takes all of the adapter's SQL.
const oldestVersion = 12

// prober describes a deployment, and refuses one on which later calls would fail or answer wrongly.
type prober struct {
	// notPgpool remembers that there is no Pgpool-II, since asking again would put another error in the server's log.
	notPgpool atomic.Bool
	// pgpool remembers that there has been one.
	pgpool atomic.Bool
}

func (p *prober) probe(c *sqlconn.Conn) (capabilities.Report, error) {
	const sql = `SELECT split_part(current_setting('server_version'), ' ', 1), current_setting('server_version_num')::int8 / 10000,
		current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off',
		current_setting('transaction_read_only') = 'on', coalesce(inet_client_port(), current_setting('port')::int)::int8, ` + pgdialect.MayLockNames
	s, _ := c.Driver().(*Session)
	report := capabilities.Report{Adapter: "postgres", Locking: capabilities.RowLocking}
	if c.Stateless() { // the transaction ends as the connection is released
		if err := c.Begin(adapters.BeginRequest{}); err != nil {
			return report, s.explainFailedBegin(err)
		}
	}
	var major, port int64
	err := c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		report.Version, major, port = sqlconn.Text(row[0]), sqlconn.Int(row[1]), sqlconn.Int(row[4])
		report.Durable, report.ReadOnly, report.QuestionLocks = sqlconn.Bool(row[2]), sqlconn.Bool(row[3]), sqlconn.Bool(row[5])
		return nil
	})
	switch {
	case err != nil:
		return report, err
	case major < oldestVersion:
		return report, fmt.Errorf("%w: the server is PostgreSQL %s, and %d or later is needed", contracts.ErrNotSupported, report.Version, oldestVersion)
	case p.notPgpool.Load() || s.direct(port):
		return report, nil
	}
	if wire := s.link.Wire(); wire != nil {
		defer wire.UseSimpleProtocol()() // Pgpool-II passes a prepared SHOW on to the server
	}
	found, err := checkPgpool(c)
	p.notPgpool.Store(err == nil && !found)
	p.pgpool.CompareAndSwap(false, found)
	return report, err
}

// explainFailedBegin recognises PgBouncer's statement mode, which hangs up on a client that begins a transaction.
func (s *Session) explainFailedBegin(err error) error {
	message := err.Error()
	if wire := s.link.Wire(); wire != nil {
		message += wire.LastError()
	}
	if !strings.Contains(message, "statement pooling") {
		return err
	}
	return fmt.Errorf("%w: PgBouncer allows no transaction in statement mode; set its pool_mode to transaction or session", contracts.ErrNotSupported)
}

// direct reports whether nothing stands between the session and its server. The
// port is the client's as the server sees it or, on a Unix socket, the server's own.
func (s *Session) direct(port int64) bool {
	if s.pooled {
		return false
	}
	socket := s.link.Wire().Socket()
	if local, ok := socket.LocalAddr().(*net.TCPAddr); ok {
		return int64(local.Port) == port
	}
	remote := socket.RemoteAddr()
	return remote != nil && strings.HasSuffix(remote.String(), ".s.PGSQL."+strconv.FormatInt(port, 10))
}
