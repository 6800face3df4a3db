package mysession

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"sync/atomic"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/contracts"
)

const (
	// defaultStatements lets a server's default number of connections share its default number of statements.
	defaultStatements = 100
	// textBudget bounds the server's memory for a session's statements, which is some fifty times their length.
	textBudget = 512 << 10
)

// runner implements [sqlconn.Runner]. It is the shared cache of statements, over a connection that understands markers.
type runner struct {
	sqldriver.Runner
	conn   markedConn
	latest latestStatement
	killed atomic.Bool // a KILL has been sent in the present call
}

func newRunner(link Link, maxPacket int, statements *int) *runner {
	r := &runner{conn: markedConn{link: link, maxPacket: maxPacket}}
	r.Runner = sqldriver.Runner{Conn: &r.conn, Capacity: cmp.Or(statements, new(defaultStatements)), TextBudget: textBudget}
	return r
}

// Prepare gives the session's statements back to a server that has none left, and then does without the cache.
func (r *runner) Prepare(ctx context.Context, sql string, cache bool) (sqlconn.Prepared, error) {
	r.latest.set(sql)
	r.conn.closeSpent()
	prepared, err := r.Runner.Prepare(ctx, sql, cache)
	if err != nil && (errors.Is(err, contracts.ErrNotSupported) || isError(r.conn.link, err, mydialect.NoStatementsLeft)) {
		r.CloseStatements()
		prepared, err = r.Runner.Prepare(ctx, sql, false)
	}
	if err == nil && onlySleeps(sql) {
		return sleeper{prepared, r}, nil
	}
	return prepared, err
}

// CloseStatements closes every statement that the session has prepared.
func (r *runner) CloseStatements() {
	r.conn.closeSpent()
	r.Runner.CloseStatements()
}

// CheckNamedValue implements [sqlconn.Runner].
func (r *runner) CheckNamedValue(arg *driver.NamedValue) error {
	if checker, ok := r.conn.link.Conn().(driver.NamedValueChecker); ok {
		return checker.CheckNamedValue(arg)
	}
	return driver.ErrSkip
}
