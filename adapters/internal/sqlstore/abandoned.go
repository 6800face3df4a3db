package sqlstore

import (
	"context"
	"errors"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// abandonedError is the error of a commit whose connection was lost. If the server has
// heard of neither, it keeps the transaction open, with its locks, until it notices.
type abandonedError struct {
	error
	store *Store
	end   func(*sqlconn.Conn) error // ends the transaction
}

func (e *abandonedError) Unwrap() error { return e.error }

// EndAbandoned has the server end the transaction, if it is still waiting for the
// commit. The engine looks for this method when the transaction's receipt stays locked.
func (e *abandonedError) EndAbandoned(ctx context.Context) error {
	return e.store.call(ctx, needs{writes: true}, e.end)
}

// commitFailed adds to a commit's error the constraint that it has broken, or the way to end its transaction from another connection, if there is need and a way.
func (s *Store) commitFailed(c *sqlconn.Conn, err error) error {
	if s.db.EndSession == nil || !errors.Is(err, sqlconn.ErrLost) {
		return s.catalogue.blameCommit(err)
	}
	if end := s.db.EndSession(c); end != nil {
		return &abandonedError{err, s, end}
	}
	return err
}
