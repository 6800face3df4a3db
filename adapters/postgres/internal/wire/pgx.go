package wire

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"net"
	"reflect"
	"strings"

	"github.com/repokit/repokit/adapters/internal/private"
)

// pgconn is the part of pgx's PgConn that the adapter uses.
type pgconn interface {
	Conn() net.Conn
	PID() uint32
	IsClosed() bool
	Close(ctx context.Context) error
	CancelRequest(ctx context.Context) error
}

// The values of pgx.QueryExecMode that the adapter uses.
const (
	modeCacheStatement = 1
	modeCacheDescribe  = 2
	modeDescribeExec   = 3
	modeSimpleProtocol = 5
)

// pgxConn is a connection of pgx's database/sql driver. pgx exports only
// copies of a connection's settings, so the two that change are private fields.
type pgxConn struct {
	conn     pgconn
	onNotice reflect.Value // pgconn.Config.OnNotice, a func(*PgConn, *Notice)
	config   any           // a *pgx.ConnConfig, or nil
}

func ofPGX(conn any) Conn {
	if !isType(conn, "github.com/jackc/pgx/v5/stdlib", "Conn") && !isType(conn, "github.com/jackc/pgx/v4/stdlib", "Conn") {
		return nil
	}
	// These two have getters, but no interface can name those without importing the types that they return.
	high := private.Any(conn, "conn")
	low, ok := private.Any(high, "pgConn").(pgconn)
	onNotice := private.Value(private.Any(low, "config"), "OnNotice")
	if !ok || onNotice.Kind() != reflect.Func || onNotice.Type().NumIn() != 2 || onNotice.Type().NumOut() != 0 {
		return nil
	}
	return pgxConn{low, onNotice, private.Any(high, "config")}
}

func (c pgxConn) Socket() net.Conn { return c.conn.Conn() }
func (c pgxConn) ProcessID() int64 { return int64(c.conn.PID()) }

// LastError has nothing to add, since pgx drops no error.
func (pgxConn) LastError() string { return "" }

// RefusedArguments goes by the connection, since these errors have no type: pgx closes it after any failure to send or receive.
func (c pgxConn) RefusedArguments(err error) bool {
	ran := strings.HasPrefix(err.Error(), "convert field") // of a row
	return !ran && !c.conn.IsClosed() && !errors.Is(err, driver.ErrBadConn)
}

func (c pgxConn) UseSimpleProtocol() (restore func()) {
	return setMode(c.mode(), modeSimpleProtocol)
}

func (c pgxConn) UseUnnamedStatements() (restore func()) {
	mode := c.mode()
	if !mode.CanInt() || mode.Int() != modeCacheStatement { // the only mode that names statements
		return func() {}
	}
	if capacity := private.Field[int](c.config, "DescriptionCacheCapacity"); capacity != nil && *capacity == 0 {
		return setMode(mode, modeDescribeExec)
	}
	return setMode(mode, modeCacheDescribe)
}

// mode returns the connection's QueryExecMode, or the zero Value for pgx 4, which has none.
func (c pgxConn) mode() reflect.Value { return private.Value(c.config, "DefaultQueryExecMode") }

func setMode(mode reflect.Value, to int64) (restore func()) {
	if !mode.CanInt() {
		return func() {}
	}
	before := mode.Int()
	mode.SetInt(to)
	return func() { mode.SetInt(before) }
}

// Terminate is needed where the connection comes from a pgxpool, to which closing hands it back.
func (c pgxConn) Terminate() {
	_ = c.conn.Close(context.Background()) // closes the socket whatever it returns
}

func (c pgxConn) Cancel(ctx context.Context) error {
	return cmp.Or(c.conn.CancelRequest(ctx), ctx.Err()) // pgx does not report a request that got no answer
}

func (c pgxConn) Attach(notice func(routine string)) (detach func() bool) {
	before := reflect.ValueOf(c.onNotice.Interface())
	c.onNotice.Set(reflect.MakeFunc(c.onNotice.Type(), func(args []reflect.Value) []reflect.Value {
		notice(textField(args[1].Interface(), "Routine"))
		if !before.IsNil() {
			before.Call(args)
		}
		return nil
	}))
	return func() bool {
		c.onNotice.Set(before)
		return true
	}
}
