package private

import (
	"database/sql"
	"database/sql/driver"
)

// AfterEnd attaches a value to a transaction, unless it has one of that type, and returns the one that it has. Once
// the transaction has been committed or rolled back, successfully or not, ended gets that value and the driver's
// connection, before database/sql gives that to anyone else. ok is false if the transaction has ended or cannot be read.
func AfterEnd[T any](tx *sql.Tx, value T, ended func(value T, conn any)) (attached T, ok bool) {
	WithConn(tx, func(conn any) { // database/sql holds the same lock when it ends the driver's transaction
		inner := Field[driver.Tx](tx, "txi")
		if ok = inner != nil; !ok {
			return
		}
		watched, known := (*inner).(*watchedTx[T])
		if !known {
			watched = &watchedTx[T]{*inner, value, func() { ended(value, conn) }}
			*inner = watched
		}
		attached = watched.value
	})
	return attached, ok
}

// watchedTx takes the place of a driver's transaction.
type watchedTx[T any] struct {
	inner driver.Tx
	value T
	ended func()
}

func (w *watchedTx[T]) Commit() error {
	defer w.ended()
	return w.inner.Commit()
}

func (w *watchedTx[T]) Rollback() error {
	defer w.ended()
	return w.inner.Rollback()
}
