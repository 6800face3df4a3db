package mysession

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/capabilities"
)

// probe describes a deployment.
func probe(c *sqlconn.Conn, dialect *mydialect.Dialect) (capabilities.Report, error) {
	s, singleWriter := sessionOf(c), false
	p := s.Profile()
	report := capabilities.Report{Adapter: "mysql", Version: p.Release}
	// With a binary log, a commit that is missing from it is rolled back after a crash.
	sql := "SELECT @@innodb_flush_log_at_trx_commit IN (1, 3) AND (NOT @@log_bin OR @@sync_binlog = 1), " +
		"@@read_only NOT IN ('0', 'OFF') OR @@innodb_read_only OR @@" + p.transactionVariable("read_only") + ", " + mytext.SingleWriter + " = 1"
	err := c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		report.Durable, report.ReadOnly, singleWriter = sqlconn.Bool(row[0]), sqlconn.Bool(row[1]), sqlconn.Bool(row[2])
		return nil
	})
	// A lock excludes nothing on the other nodes of a cluster, and nothing else keeps other processes off those.
	if err == nil && (!p.Galera || s.Placement != nil || singleWriter) {
		report.Locking, report.KeepsRowLocks = capabilities.RowLocking, true
		report.QuestionLocks, err = dialect.ProbeNames(c)
	}
	return report, err
}
