package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
)

// Loan is a connection from an application's pool. database/sql lends a driver's
// connection only for the length of a callback, so a goroutine waits inside one.
type Loan struct {
	release  chan error    // what the callback is to return: nil, or driver.ErrBadConn to have the connection closed
	returned chan struct{} // closed once the pool has the connection back
}

// Borrower tells [Borrow] what to do with a connection.
type Borrower struct {
	// Take is given the driver's connection. The function that it returns, if any, is called before the pool has that back.
	Take func(conn any) (undo func(), err error)
	// Unreachable classifies the pool's error.
	Unreachable func(error) error
}

// Borrow takes a connection from db. After a nil error the caller must return it.
func Borrow(ctx context.Context, db *sql.DB, b Borrower) (*Loan, error) {
	l := &Loan{release: make(chan error, 1), returned: make(chan struct{})}
	lent := make(chan error, 1)
	go l.hold(ctx, db, b, lent)
	select {
	case err := <-lent:
		if err != nil {
			return nil, err
		}
		return l, nil
	case <-ctx.Done(): // the driver may ignore ctx while it connects
		l.release <- nil
		return nil, ctx.Err()
	}
}

// hold takes a connection, reports that on lent, and keeps it until it is released.
func (l *Loan) hold(ctx context.Context, db *sql.DB, b Borrower, lent chan<- error) {
	defer close(l.returned)
	conn, err := db.Conn(ctx)
	if err != nil {
		lent <- b.Unreachable(err)
		return
	}
	defer func() { _ = conn.Close() }() // fails only if Raw has discarded it
	_ = conn.Raw(func(raw any) error {
		undo, err := b.Take(raw)
		if undo != nil {
			defer undo()
		}
		if lent <- err; err != nil {
			return err
		}
		return <-l.release
	})
}

// Return gives the connection back to its pool, which closes it unless it is fit for another user.
func (l *Loan) Return(fit bool) {
	if fit {
		l.release <- nil
	} else {
		l.release <- driver.ErrBadConn
	}
	<-l.returned
}
