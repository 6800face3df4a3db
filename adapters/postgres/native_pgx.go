package postgres

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"reflect"
	"strings"

	"github.com/repokit/repokit/contracts"
)

// pgconn is the part of pgx's PgConn that the adapter uses. The adapter does not
// import pgx, so that a program that does not use it does not link it.
type pgconn interface {
	Conn() net.Conn
	PID() uint32
	IsClosed() bool
	Close(ctx context.Context) error
	CancelRequest(ctx context.Context) error
}

// pgxConn is the native side of a connection of pgx's database/sql driver.
type pgxConn struct {
	conn     pgconn
	onNotice reflect.Value // a func(*PgConn, *Notice) in the connection's own copy of its settings
	config   any           // the connection's own *pgx.ConnConfig
}

func nativePGX(conn any) native {
	if !isType(conn, "github.com/jackc/pgx/v5/stdlib", "Conn") && !isType(conn, "github.com/jackc/pgx/v4/stdlib", "Conn") {
		return nil
	}
	low, ok := follow(conn, "conn", "pgConn").(pgconn)
	onNotice := privateValue(follow(low, "config"), "OnNotice")
	if !ok || onNotice.Kind() != reflect.Func || onNotice.Type().NumIn() != 2 || onNotice.Type().NumOut() != 0 {
		return nil
	}
	return pgxConn{low, onNotice, follow(conn, "conn", "config")}
}

func (c pgxConn) Socket() net.Conn { return c.conn.Conn() }
func (c pgxConn) ProcessID() int64 { return int64(c.conn.PID()) }
func (pgxConn) LastError() string  { return "" }

// refused goes by the connection, since these errors have no type: pgx closes it after any failure to send or receive.
func (c pgxConn) refused(err error) bool {
	_, answered := errors.AsType[serverError](err)
	ran := strings.HasPrefix(err.Error(), "convert field") // of a row
	return !answered && !ran && !c.conn.IsClosed() && !errors.Is(err, driver.ErrBadConn) && !errors.Is(err, contracts.ErrNotSupported)
}

func (c pgxConn) UseSimpleProtocol() func()    { return c.speak(false) }
func (c pgxConn) useUnnamedStatements() func() { return c.speak(true) }

// speak changes the connection's QueryExecMode, whose values it knows by their names.
func (c pgxConn) speak(unnamed bool) (restore func()) {
	const modes = 5
	mode := privateValue(c.config, "DefaultQueryExecMode")
	if !mode.CanInt() {
		return func() {}
	}
	theirs, wanted := mode.Int(), "simple protocol"
	restore = func() { mode.SetInt(theirs) }
	if unnamed {
		if fmt.Sprint(mode) != "cache statement" {
			return restore
		}
		if wanted = "cache describe"; follow(c.config, "DescriptionCacheCapacity") == 0 {
			wanted = "describe exec"
		}
	}
	for value := range int64(modes) {
		if mode.SetInt(value + 1); fmt.Sprint(mode) == wanted {
			return restore
		}
	}
	restore()
	return restore
}

// end is needed where the connection comes from a pgxpool, to which closing hands it back.
func (c pgxConn) end() {
	_ = c.conn.Close(context.Background()) // closes the socket whatever it returns
}

func (c pgxConn) Cancel(ctx context.Context) error {
	return cmp.Or(c.conn.CancelRequest(ctx), ctx.Err()) // pgx does not report a request that got no answer
}

func (c pgxConn) attach(notice func(routine string)) (detach func() bool) {
	theirs := reflect.ValueOf(c.onNotice.Interface())
	c.onNotice.Set(reflect.MakeFunc(c.onNotice.Type(), func(args []reflect.Value) []reflect.Value {
		if notice(textField(args[1].Interface(), "Routine")); !theirs.IsNil() {
			theirs.Call(args)
		}
		return nil
	}))
	return func() bool {
		c.onNotice.Set(theirs)
		return true
	}
}
