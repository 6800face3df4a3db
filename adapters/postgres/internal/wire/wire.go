// Package wire reaches the parts of PostgreSQL's protocol that lib/pq and pgx do
// not offer through database/sql: the socket, the process ID, notices, and a
// cancel request that keeps the connection. Its invariants:
//
//   - It uses a driver's exported API where that will do, and otherwise finds a
//     private field by both name and type. If a release changes such a field, [Of]
//     returns nil as it does for an unknown driver; memory is never misread.
//   - Each change to a connection comes with a function that undoes it, since the
//     connection may belong to an application.
//   - It does not import pgx, so that a program that does not use pgx does not link it.
package wire

import (
	"cmp"
	"crypto/tls"
	"database/sql/driver"
	"errors"
	"net"
	"reflect"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/private"
)

// Conn is a connection of lib/pq or of pgx.
type Conn interface {
	pgsession.Wire
	// Attach has each notice reported, by the name of the server's routine that sent it. The connection's
	// own handler still runs. Calling detach leaves the connection as it was, or returns false.
	Attach(notice func(routine string)) (detach func() bool)
	// UseUnnamedStatements has the driver leave nothing prepared in the session, which a pooler may swap for another.
	UseUnnamedStatements() (restore func())
	// Terminate ends the session, if closing the driver's connection may not.
	Terminate()
	// RefusedArguments reports whether an error that the server did not send is the driver's refusal of a statement's arguments.
	RefusedArguments(err error) bool
}

// Of returns the connection that a driver.Conn is or wraps, or nil if its driver is neither lib/pq nor pgx.
func Of(conn any) Conn {
	for conn := range private.Layers[driver.Conn](conn) {
		if c := ofPQ(conn); c != nil {
			return c
		}
		if c := ofPGX(conn); c != nil {
			return c
		}
	}
	return nil
}

// ServerError reads an error of any driver, if the server sent it.
func ServerError(err error) (pgdialect.ServerError, bool) {
	e, ok := errors.AsType[interface {
		error
		SQLState() string
	}](err)
	if !ok {
		return pgdialect.ServerError{}, false
	}
	return pgdialect.ServerError{
		State:    e.SQLState(),
		Severity: cmp.Or(textField(e, "SeverityUnlocalized"), textField(e, "Severity")),
		Routine:  textField(e, "Routine"),
		Message:  cmp.Or(textField(e, "Message"), e.Error()),
		Detail:   textField(e, "Detail"),
		Where:    textField(e, "Where"),

		Schema: nameField(e, "Schema"), Table: nameField(e, "Table"), Column: nameField(e, "Column"), Constraint: nameField(e, "Constraint"),
	}, true
}

// nameField returns the name of an object in an error. lib/pq calls its field Table, say, and pgx TableName.
func nameField(e error, object string) string {
	return cmp.Or(textField(e, object), textField(e, object+"Name"))
}

// textField returns an exported string of an error or a notice, or "".
func textField(owner any, name string) string {
	if v := reflect.Indirect(reflect.ValueOf(owner)); v.Kind() == reflect.Struct {
		if field := v.FieldByName(name); field.Kind() == reflect.String {
			return field.String()
		}
	}
	return ""
}

// isType reports whether v points to the named type of a package.
func isType(v any, pkg, name string) bool {
	t := reflect.TypeOf(v)
	return t != nil && t.Kind() == reflect.Pointer && t.Elem().Name() == name && t.Elem().PkgPath() == pkg
}

// CloseSocket closes a connection beneath its TLS, whose goodbye would wait for a stalled network.
func CloseSocket(conn net.Conn) {
	if encrypted, ok := conn.(*tls.Conn); ok {
		conn = encrypted.NetConn()
	}
	_ = conn.Close() // it may be closed already
}
