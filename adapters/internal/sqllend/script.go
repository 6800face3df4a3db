package sqllend

import (
	"context"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// runAllButLast sends the statements of a script one by one, and returns the execution of the last.
// It finds each only when its turn has come, since the one before may have changed how the server reads SQL.
func (cb *callback) runAllButLast(ctx context.Context, splitter Splitter, sql string) (*execution, error) {
	stored := false
	for {
		e, rest, err := cb.splitOff(ctx, splitter, sql)
		if err != nil {
			if cb.lease.Conn.Abort(err); stored {
				err = asPartlyStored(err)
			}
			return nil, err
		}
		if e.afterStored = stored; rest == "" {
			return e, nil
		}
		if _, err := e.exec(); err != nil {
			return nil, err
		}
		sql, stored = rest, stored || e.plan.Commits && !e.plan.OnlyReads && !cb.lease.Conn.InTransaction()
	}
}

func (cb *callback) splitOff(ctx context.Context, splitter Splitter, sql string) (e *execution, rest string, err error) {
	both, stop := firstToEnd(ctx, cb.ctx)
	defer stop()
	err = cb.lease.Conn.Do(both, sqlconn.Call{LockTimeout: cb.lockTimeout}, func(*sqlconn.Conn) (err error) {
		sql, rest, err = splitter.Split(sql)
		return err
	})
	if err == nil {
		e, err = cb.newExecution(ctx, sql)
	}
	return e, rest, err
}
