package mysession

import (
	"context"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// endSession implements [sqlstore.Database.EndSession]. To kill a session of the same user takes no privilege.
func endSession(lost *sqlconn.Conn) func(*sqlconn.Conn) error {
	id := sessionOf(lost).identity
	return func(c *sqlconn.Conn) error {
		idle := false
		_, err := c.Batch(sqlconn.Select("SELECT 1"+id.listed()+" AND COMMAND = 'Sleep'", func([]driver.Value) error {
			idle = true
			return nil
		}))
		if err != nil || !idle {
			return err
		}
		return c.Run(id.kill("CONNECTION"))
	}
}

// watchCommit implements [sqlstore.Database.WatchCommit]. A server that cannot be asked is not seen to work.
func watchCommit(ctx context.Context, c *sqlconn.Conn) {
	_, _ = sessionOf(c).poll(ctx, func(o *observer) (bool, error) {
		now, err := o.activity()
		return !now.committing, err
	})
}
