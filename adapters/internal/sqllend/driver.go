package sqllend

import (
	"context"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// A loan is its own connector, driver and connection. However many connections
// database/sql believes it has, they are all this one.

func (l *loan) Connect(context.Context) (driver.Conn, error) { return link{l}, nil }
func (l *loan) Open(string) (driver.Conn, error)             { return link{l}, nil }
func (l *loan) Driver() driver.Driver                        { return l }

type link struct{ *loan }

func (link) Close() error              { return nil }
func (link) Begin() (driver.Tx, error) { return nil, contracts.ErrNotSupported }

func (l link) CheckNamedValue(arg *driver.NamedValue) error {
	return l.lease.Conn.Backend().CheckNamedValue(arg)
}

func (l link) textOf(sql string) text { return inspect(l.lease.Conn.Backend().Respell(sql)) }

func (l link) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Result, error) {
	return (&statement{loan: l.loan, text: l.textOf(sql), once: true}).ExecContext(ctx, args)
}

func (l link) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	return (&statement{loan: l.loan, text: l.textOf(sql), once: true}).QueryContext(ctx, args)
}

func (l link) Prepare(sql string) (driver.Stmt, error) { return l.PrepareContext(l.ctx, sql) }

// PrepareContext prepares into the connection's cache, so there is nothing to close.
func (l link) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	s := &statement{loan: l.loan, text: l.textOf(sql), inputs: -1}
	if s.once = !s.text.isData(); s.once {
		return s, s.text.check(false)
	}
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	_, finish, err := l.start(ctx, s.text, nil)
	if err != nil {
		return nil, err
	}
	s.inputs, err = l.lease.Conn.Prepare(sqlconn.Statement{SQL: s.text.sql})
	return s, finish(err)
}

type statement struct {
	loan   *loan
	text   text
	inputs int
	once   bool
}

func (*statement) Close() error    { return nil }
func (s *statement) NumInput() int { return s.inputs }

// Exec and Query complete driver.Stmt; database/sql calls their twins below.

func (*statement) Exec([]driver.Value) (driver.Result, error) { return nil, contracts.ErrNotSupported }
func (*statement) Query([]driver.Value) (driver.Rows, error)  { return nil, contracts.ErrNotSupported }

func (s *statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	lease := s.loan.lease
	lease.mu.Lock()
	defer lease.mu.Unlock()
	run, finish, err := s.loan.start(ctx, s.text, args)
	if err != nil {
		return nil, err
	}
	// SQLite leaves a statement that returns rows unfinished until it is closed.
	run.Once = s.once || !lease.Conn.Remote()
	result, err := lease.Conn.Result(run)
	return result, finish(err)
}

func (s *statement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	lease := s.loan.lease
	lease.mu.Lock()
	defer lease.mu.Unlock()
	run, finish, err := s.loan.start(ctx, s.text, args)
	if err != nil {
		return nil, err
	}
	run.Once = s.once
	source, err := lease.Conn.Open(run)
	if err != nil {
		return nil, finish(err)
	}
	lease.rows = newRows(s.loan, source, finish)
	return lease.rows, nil
}
