package postgres

import (
	"context"
	"crypto/tls"
	"database/sql/driver"
	"net"
	"reflect"
)

// native is what a driver's connection can do beyond the interfaces of
// database/sql. There is one for lib/pq and one for pgx. With any other driver,
// or a release whose insides have changed, the adapter does without.
type native interface {
	// socket is the network connection, which any goroutine may close.
	socket() net.Conn
	// announcedID is the process ID that the other end gave at the start.
	announcedID() int64
	// cancel sends the protocol's cancel request, which takes none of the
	// server's connection slots, and waits until the server has acted on it.
	cancel(ctx context.Context) error
	// attach has each notice reported, by the name of the server's routine that sent it.
	// Calling detach leaves the connection as it was, or returns false.
	attach(notice func(routine string)) (detach func() bool)
	// speak holds the driver to a part of the protocol, until restore is called.
	speak(protocol) (restore func())
	// end ends the session, if closing the driver's connection may not.
	end()
	// refused reports whether an error is the driver's own refusal of a statement's arguments.
	refused(err error) bool
	// lastError returns the message of the server's latest error, if the driver may have dropped it.
	lastError() string
}

// protocol is a part of PostgreSQL's protocol. lib/pq keeps to each unasked.
type protocol int

const (
	// unnamedStatements leaves nothing prepared in the session, which a pooler may swap for another.
	unnamedStatements protocol = iota
	// simpleQueries sends a query that has no arguments as one message.
	simpleQueries
)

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
