package postgres

import (
	"crypto/tls"
	"database/sql/driver"
	"net"
	"reflect"

	"github.com/repokit/repokit/adapters/internal/pgsession"
)

// native is what a driver's connection can do beyond the interfaces of
// database/sql. There is one for lib/pq and one for pgx. With any other driver,
// or a release whose insides have changed, the adapter does without.
type native interface {
	pgsession.Wire
	// attach has each notice reported, by the name of the server's routine that sent it.
	// Calling detach leaves the connection as it was, or returns false.
	attach(notice func(routine string)) (detach func() bool)
	// useUnnamedStatements has the driver leave nothing prepared in the session, which a pooler may swap for another.
	useUnnamedStatements() (restore func())
	// end ends the session, if closing the driver's connection may not.
	end()
	// refused reports whether an error is the driver's own refusal of a statement's arguments.
	refused(err error) bool
}

// maxWrappers is how many layers, such as tracers, may lie around a driver's connection.
const maxWrappers = 6

// nativeOf returns the native side of a connection, or nil.
func nativeOf(conn any) native {
	for range maxWrappers {
		if n := nativePQ(conn); n != nil {
			return n
		}
		if n := nativePGX(conn); n != nil {
			return n
		}
		conn = wrappedConn(conn)
	}
	return nil
}

// wrappedConn returns the connection that a wrapper holds, or nil.
func wrappedConn(wrapper any) any {
	for field := range references(wrapper) {
		if conn, ok := field.(driver.Conn); ok {
			return conn
		}
	}
	return nil
}

// isType reports whether v points to the named type of a package.
func isType(v any, pkg, name string) bool {
	t := reflect.TypeOf(v)
	return t != nil && t.Kind() == reflect.Pointer && t.Elem().Name() == name && t.Elem().PkgPath() == pkg
}

// closeSocket goes beneath TLS, whose goodbye would wait for a stalled network.
func closeSocket(conn net.Conn) {
	if encrypted, ok := conn.(*tls.Conn); ok {
		conn = encrypted.NetConn()
	}
	_ = conn.Close() // it may be closed already
}
