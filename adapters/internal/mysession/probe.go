package mysession

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/capabilities"
)

// probe describes a deployment.
func probe(c *sqlconn.Conn, dialect *mydialect.Dialect) (capabilities.Report, error) {
	s := sessionOf(c)
	p := s.Profile()
	report := capabilities.Report{Adapter: "mysql", Version: p.Release, Locking: capabilities.RowLocking, KeepsRowLocks: true}
	report.NodeLocks = p.Galera && s.Placement == nil
	// With a binary log, a commit that is missing from it is rolled back after a crash.
	sql := "SELECT @@innodb_flush_log_at_trx_commit IN (1, 3) AND (NOT @@log_bin OR @@sync_binlog = 1), " +
		"@@read_only NOT IN ('0', 'OFF') OR @@innodb_read_only OR @@" + p.transactionVariable("read_only")
	err := c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		report.Durable, report.ReadOnly = sqlconn.Bool(row[0]), sqlconn.Bool(row[1])
		return nil
	})
	if err == nil {
		report.QuestionLocks, err = dialect.ProbeNames(c)
	}
	return report, err
}
