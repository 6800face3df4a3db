package mysession

import (
	"context"
	"database/sql/driver"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// endSession implements [sqlstore.Database.EndSession]. To kill a session of the same user takes no privilege.
func endSession(lost *sqlconn.Conn) func(*sqlconn.Conn) error {
	id := sessionOf(lost).identity
	return func(c *sqlconn.Conn) error {
		var now activity
		_, err := c.Batch(sqlconn.Select(processListSQL, func(row []driver.Value) error {
			now.read(row, id.ID)
			return nil
		}))
		if err != nil || !now.idle {
			return err
		}
		return c.Run(id.kill("CONNECTION"))
	}
}

// watchCommit implements [sqlstore.Database.WatchCommit]. A server that cannot be asked is not seen to work.
func watchCommit(ctx context.Context, c *sqlconn.Conn) {
	_, _ = sessionOf(c).poll(ctx, func(o *observer) (bool, error) {
		now, err := o.activity()
		return !strings.HasPrefix(now.sql, "COMMIT"), err
	})
}
