package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/private"
)

// wire is the part of go-sql-driver's connection that it does not export. If a release
// renames a field, the driver counts as an unknown one, which costs round trips and connections.
type wire struct {
	conn       driver.Validator
	config     **gomysql.Config
	stream     *net.Conn // the socket, or TLS over it
	socket     *net.Conn
	compressed *bool
}

// wireOf looks through any wrappers, and returns nil for an unknown driver.
func wireOf(conn any) *wire {
	for layer := range private.Layers[driver.Conn](conn) {
		conn, _ := layer.(driver.Validator)
		w := &wire{
			conn: conn, config: private.Field[*gomysql.Config](layer, "cfg"), compressed: private.Field[bool](layer, "compress"),
			stream: private.Field[net.Conn](layer, "netConn"), socket: private.Field[net.Conn](layer, "rawConn"),
		}
		if conn != nil && w.config != nil && w.stream != nil && w.socket != nil && w.compressed != nil {
			return w
		}
	}
	return nil
}

// override turns off the options of an application's that would change an answer, until undo is called.
func (w *wire) override() (undo func()) {
	if w == nil {
		return func() {}
	}
	config := **w.config
	config.ColumnsWithAlias, config.RejectReadOnly = false, false
	_ = config.Apply(gomysql.TinyInt1IsBool(false)) // it cannot fail
	undos := [...]func(){
		replace(w.config, &config),
		replace(private.Field[bool](w.conn, "parseTime"), false), // which would move a time that its zone leaves out
		replace(private.Field[int](w.conn, "maxAllowedPacket"), largestPacket),
	}
	return func() {
		for _, undo := range undos {
			undo()
		}
	}
}

// replace does nothing to a field that is missing.
func replace[T any](field *T, value T) (undo func()) {
	if field == nil {
		return func() {}
	}
	old := *field
	*field = value
	return func() { *field = old }
}

func (w *wire) status() mysession.Status {
	const inTransaction, inReadOnlyTransaction = 0x0001, 0x2000
	if w == nil {
		return mysession.Status{}
	}
	flags := private.Value(w.conn, "status")
	if !flags.CanUint() {
		return mysession.Status{}
	}
	return mysession.Status{Known: true, Open: flags.Uint()&inTransaction != 0, ReadOnly: flags.Uint()&inReadOnlyTransaction != 0}
}

var errNoReset = errors.New("the connection cannot be reset")

// reset sends COM_RESET_CONNECTION, for which the driver has no call. The connection must be idle.
func (w *wire) reset() error {
	if w == nil || *w.compressed {
		return errNoReset
	}
	const header, command, ok = 4, 0x1f, 0x00
	if _, err := (*w.stream).Write([]byte{1, 0, 0, 0, command}); err != nil {
		return err
	}
	reply := make([]byte, header)
	if _, err := io.ReadFull(*w.stream, reply); err != nil {
		return err
	}
	reply = make([]byte, int(reply[0])|int(reply[1])<<8|int(reply[2])<<16)
	if _, err := io.ReadFull(*w.stream, reply); err != nil || len(reply) == 0 || reply[0] != ok {
		return errors.Join(errNoReset, err)
	}
	return nil
}

// Reset implements [mysession.Resetter]. It sets again the variables that the URL names.
func (c *dialedConn) Reset(ctx context.Context) error {
	w := wireOf(c.conn)
	if err := w.reset(); err != nil {
		return err
	}
	var assignments []string
	params := (*w.config).Params
	for _, name := range slices.Sorted(maps.Keys(params)) {
		assignments = append(assignments, name+" = "+params[name])
	}
	if assignments == nil {
		return nil
	}
	return mysession.Exec(ctx, c, "SET "+strings.Join(assignments, ", "))
}
