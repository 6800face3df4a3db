//go:build cgo

package sqlite

import (
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// connDialect implements [sqlconn.Dialect]. It is not in package sqlitedialect because it reads the driver's types.
type connDialect struct{ driver *sqlite3.SQLiteConn }

func cached(sql string) sqlconn.Step { return sqlconn.Step{Statement: sqlconn.Statement{SQL: sql}} }

func (connDialect) Begin(batch []sqlconn.Step, opts sqlconn.TxOptions) []sqlconn.Step {
	if opts.ReadOnly || opts.Deferred {
		return append(batch, cached("BEGIN"))
	}
	// A transaction that reads first and locks later would fail, not wait, behind another writer.
	return append(batch, cached("BEGIN IMMEDIATE"))
}

func (connDialect) Commit(batch []sqlconn.Step, _ bool) []sqlconn.Step {
	return append(batch, cached("COMMIT"))
}

// LimitLockWait has nothing to send: SQLite is told not to wait, and reports that it is busy.
func (connDialect) LimitLockWait(batch []sqlconn.Step, _ time.Duration, _ bool) []sqlconn.Step {
	return batch
}

func (connDialect) CommitDoubt() error { return nil }

func (connDialect) Classify(err error) sqlconn.Fault { return classify(err) }

// AfterFailure notices that a full disk or an interrupt has ended the
// transaction, after which each statement would commit itself.
func (d connDialect) AfterFailure() sqlconn.TxStatus {
	if d.driver.AutoCommit() {
		return sqlconn.TxNone
	}
	return sqlconn.TxOpen
}
