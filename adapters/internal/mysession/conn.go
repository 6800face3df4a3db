package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/contracts"
)

const (
	// packetOverhead and argumentOverhead are the most that the protocol adds to a statement and to each of its arguments.
	packetOverhead, argumentOverhead = 16, 12
	// maxKeptArgs bounds the buffer of arguments that an idle session keeps.
	maxKeptArgs = 64
)

// markedConn is a [sqldriver.Conn] that takes markers for placeholders.
type markedConn struct {
	link      Link
	maxPacket int
	args      []driver.NamedValue
	spent     *statement // that of the last query which was not cached; it cannot be closed before its rows are
}

// closeSpent sends a message that the server does not answer.
func (c *markedConn) closeSpent() {
	if c.spent != nil {
		_ = c.spent.Close() // a lost connection shows in the next step
		c.spent = nil
	}
}

// fits refuses what the server would answer by hanging up.
func (c *markedConn) fits(sql string, args []driver.NamedValue) error {
	size := 0
	for _, arg := range args {
		switch size += argumentOverhead; value := arg.Value.(type) {
		case string:
			size += len(value)
		case []byte:
			size += len(value)
		}
	}
	if size = max(size, len(sql)) + packetOverhead; size > c.maxPacket {
		return fmt.Errorf("%w: the statement takes %d bytes, and the server's max_allowed_packet is %d", contracts.ErrNotSupported, size, c.maxPacket)
	}
	return nil
}

// arguments returns those to send with a text. They are good until forget is called.
func (c *markedConn) arguments(t text, args []driver.NamedValue) ([]driver.NamedValue, error) {
	args, err := t.arrange(args, &c.args)
	if err != nil {
		return nil, err
	}
	return args, c.fits(t.sql, args)
}

// forget keeps an idle session from holding on to a caller's values.
func (c *markedConn) forget() {
	if clear(c.args); cap(c.args) > maxKeptArgs {
		c.args = nil
	}
	c.args = c.args[:0]
}

func (c *markedConn) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	return c.prepare(ctx, replaceMarkers(sql))
}

func (c *markedConn) prepare(ctx context.Context, t text) (*statement, error) {
	if err := c.fits(t.sql, nil); err != nil {
		return nil, err
	}
	stmt, err := c.link.Conn().PrepareContext(ctx, t.sql)
	if err != nil {
		return nil, err
	}
	usable, ok := stmt.(sqldriver.Stmt)
	if !ok {
		return nil, errors.Join(fmt.Errorf("%w: the driver's statements take no context", contracts.ErrNotSupported), stmt.Close())
	}
	return &statement{usable, c, text{order: t.order}}, nil
}

// once readies a statement that is not cached. It returns either a prepared one, or else SQL and arguments for the connection itself.
func (c *markedConn) once(ctx context.Context, sql string, args []driver.NamedValue) (*statement, string, []driver.NamedValue, error) {
	if len(args) == 0 {
		return nil, sql, nil, c.fits(sql, nil)
	}
	t := replaceMarkers(sql)
	arranged, err := c.arguments(t, args)
	if err != nil {
		return nil, "", nil, err
	}
	stmt, err := c.prepare(ctx, text{sql: t.sql})
	switch {
	case errors.Is(err, contracts.ErrNotSupported):
		return nil, t.sql, arranged, nil
	case isError(c.link, err, mydialect.NoStatementsLeft):
		if sql, ok := inline(t.sql, arranged); ok {
			return nil, sql, nil, c.fits(sql, nil)
		}
	}
	if err != nil {
		return nil, "", nil, mydialect.PrepareError{Err: err}
	}
	return stmt, t.sql, arranged, nil
}

func (c *markedConn) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Result, error) {
	defer c.forget()
	stmt, sql, args, err := c.once(ctx, sql, args)
	switch {
	case err != nil:
		return nil, err
	case stmt == nil:
		return c.link.Conn().ExecContext(ctx, sql, args)
	}
	defer func() { _ = stmt.Close() }() // a lost connection shows in the next step
	return stmt.Stmt.ExecContext(ctx, args)
}

func (c *markedConn) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	defer c.forget()
	given := len(args)
	stmt, sql, args, err := c.once(ctx, sql, args)
	switch {
	case err != nil:
		return nil, err
	case stmt == nil && given > 0 && args == nil:
		return queryInlined(ctx, c.link, sql)
	case stmt == nil:
		return c.link.Conn().QueryContext(ctx, sql, args)
	}
	c.spent = stmt
	return stmt.Stmt.QueryContext(ctx, args)
}

// statement is a prepared statement that takes its arguments by their markers' numbers.
type statement struct {
	sqldriver.Stmt
	conn *markedConn
	text text // without the SQL
}

func (s *statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	defer s.conn.forget()
	args, err := s.conn.arguments(s.text, args)
	if err != nil {
		return nil, err
	}
	return s.Stmt.ExecContext(ctx, args)
}

func (s *statement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	defer s.conn.forget()
	args, err := s.conn.arguments(s.text, args)
	if err != nil {
		return nil, err
	}
	return s.Stmt.QueryContext(ctx, args)
}
