package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

// A lock that belongs to the session would outlive an application's transaction, and go back into its pool. So the
// record of such locks is attached to the sql.Tx, which frees them between its end and giving up the connection.

// adoptLocks serves [sqlconn.Conn.LeaveLocksTo].
func adoptLocks(tx *sql.Tx, fresh sqlconn.SessionLocks) (sqlconn.SessionLocks, error) {
	if locks, ok := private.AfterEnd(tx, fresh, freeAdopted); ok {
		return locks, nil
	}
	return nil, fmt.Errorf("%w: the transaction has ended, or its end cannot be watched, so nothing would free the lock", contracts.ErrInvalid)
}

// freeAdopted closes the connection if it cannot free the locks in another way. Its pool then replaces it.
func freeAdopted(locks sqlconn.SessionLocks, driverConn any) {
	conn, ok := driverConn.(driver.Conn)
	if !ok || sqllend.Lender(conn) != nil { // the real transaction goes on, and the end of its lease frees them
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), sqlconn.JoinTimeout)
	defer cancel()
	if locks.Free(sqlconn.AllDepths, func(sql string) error { return execOn(ctx, conn, sql) }) != nil {
		_ = conn.Close() // the outcome of the transaction is what its owner has to hear
	}
}

// execOn runs a statement that has no arguments.
func execOn(ctx context.Context, conn driver.Conn, sql string) error {
	if execer, ok := conn.(driver.ExecerContext); ok {
		if _, err := execer.ExecContext(ctx, sql, nil); !errors.Is(err, driver.ErrSkip) {
			return err
		}
	}
	statement, err := conn.Prepare(sql)
	if err != nil {
		return err
	}
	_, err = statement.Exec(nil) //nolint:staticcheck // it is all that such a driver is sure to have
	return errors.Join(err, statement.Close())
}
