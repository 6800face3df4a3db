package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"maps"
	"strings"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// dial connects to a host, with all of the string's settings that it takes.
func (c *cluster) dial(ctx context.Context, h *host, setUp func(*dialedConn) error) (*dialedConn, error) {
	if direct := c.settings.Direct; len(direct) > 0 && !h.refusesDirect.Load() {
		config := h.Clone()
		maps.Copy(config.Runtime, direct)
		conn, err := dial(ctx, config, c.settings, setUp)
		if !poolerRefuses(err, direct) {
			return conn, err
		}
		h.refusesDirect.Store(true)
	}
	return dial(ctx, h.Config, c.settings, setUp)
}

// poolerRefuses reports whether an attempt to connect failed because PgBouncer does not take one of the settings.
func poolerRefuses(err error, settings map[string]string) bool {
	const protocolViolation = "08P01"
	if e, ok := errors.AsType[*pq.Error](err); ok && e.Code == protocolViolation {
		for name := range settings {
			if strings.Contains(e.Message, name) {
				return true
			}
		}
	}
	return false
}

// checkSchema makes sure that names resolve in the string's schema, since a pooler may have dropped the setting.
// Setting it in each transaction would not do: raw SQL outside one would reach the tables of another schema.
func (c *cluster) checkSchema(ctx context.Context, conn *dialedConn) error {
	s := c.settings
	if s.Schema == "" {
		return nil
	}
	rows, err := conn.runner.Conn.QueryContext(context.WithoutCancel(ctx), "SELECT current_setting('search_path') = "+
		pgtext.QuoteLiteral(s.Direct["search_path"])+" OR current_schema()::text = "+pgtext.QuoteLiteral(s.Schema), nil)
	if err != nil {
		return err
	}
	row := make([]driver.Value, 1)
	if err := errors.Join(rows.Next(row), rows.Close()); err != nil || sqlconn.Bool(row[0]) {
		return err
	}
	return connstring.Option{Name: "schema"}.Invalid("cannot be set through this pooler; make it the role's default, with ALTER ROLE … SET search_path")
}
