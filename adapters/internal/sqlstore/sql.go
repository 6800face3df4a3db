package sqlstore

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// SQL implements [adapters.SQLLender].
func (s *Store) SQL(ctx context.Context, req adapters.SQLRequest) error {
	c, err := s.db.Readers.Acquire(ctx, sqlconn.Call{LockTimeout: req.LockTimeout}, (*sqlconn.Conn).Confirm)
	if err != nil {
		return err
	}
	lease := &sqllend.Lease{Conn: c, NewSession: s.db.Lend, TriggerAdded: s.triggerAdded}
	defer lease.End()
	return lease.Lend(ctx, req)
}
