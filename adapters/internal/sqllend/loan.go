package sqllend

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// loan is one call of Lend. Its state is guarded by the lease's mutex.
type loan struct {
	lease       *Lease
	ctx         context.Context
	lockTimeout time.Duration
	ended       bool
	// failed are the rows whose statement was to commit, and did not.
	failed []*rows
}

// end closes the loan's rows, and returns a failure that the application may have missed.
func (l *loan) end() error {
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	l.ended = true
	if open := l.lease.rows; open != nil && open.loan == l {
		if err := open.abandon(errEnded); err != nil {
			return err
		}
	}
	for _, r := range l.failed {
		if r.unreported != nil {
			return r.unreported
		}
	}
	return nil
}

// begin frees the connection for a statement, and reads its text. Unless it fails, the run must be sent or finished.
func (l *loan) begin(ctx context.Context, sql string) (*run, error) {
	if l.ended {
		return nil, errEnded
	}
	if err := l.lease.clear(); err != nil {
		return nil, err
	}
	if l.lease.session == nil {
		l.lease.session = newSession(l.lease.Conn)
	}
	r := &run{session: l.lease.session, loan: l}
	r.ctx, r.stop = l.bound(ctx)
	err := l.lease.Conn.Do(r.ctx, sqlconn.Call{LockTimeout: l.lockTimeout}, func(c *sqlconn.Conn) (err error) {
		r.text, err = r.read(c.Backend().Respell(sql))
		return err
	})
	if err != nil {
		r.stop()
		return nil, err
	}
	return r, nil
}

// read splits a statement's text, asking the server how where its settings matter.
func (s *session) read(sql string) (text, error) {
	spelling := postgresSyntax
	if s.server == nil {
		spelling = sqliteSyntax
	} else if strings.Contains(sql, `\'`) && strings.Contains(sql, ";") {
		escapes, err := s.server.Escapes(s.conn)
		if err != nil {
			return text{}, err
		}
		if escapes {
			spelling = escapingSyntax
		}
	}
	t := spelling.read(sql)
	return t, t.check(s.conn.InTransaction())
}

// bound returns a context that ends with the statement's, or with the loan's.
func (l *loan) bound(ctx context.Context) (context.Context, func()) {
	if l.ctx.Done() == nil || l.ctx.Done() == ctx.Done() {
		return ctx, func() {}
	}
	if ctx.Done() == nil || l.ctx.Err() != nil {
		return l.ctx, func() {}
	}
	both, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(l.ctx, cancel)
	return either{both, cancel, ctx, l.ctx}, func() {
		stop()
		cancel()
	}
}

// either is a context that ends with the first of two. Its Err does not lag behind theirs.
type either struct {
	context.Context
	cancel        context.CancelFunc
	first, second context.Context
}

func (e either) Err() error {
	err := cmp.Or(e.first.Err(), e.second.Err())
	if err != nil {
		e.cancel()
	}
	return cmp.Or(err, e.Context.Err())
}
