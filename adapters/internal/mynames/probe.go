package mynames

import (
	"crypto/rand"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Probe tries the server's locks on a connection that is in no transaction. It returns nil if the server refuses
// them, or if the next statement does not find the lock on its own session, as behind a proxy that shares sessions.
func Probe(c *sqlconn.Conn, server mytext.Server) (*Locker, error) {
	if c.Stateless() {
		return nil, nil
	}
	l, lock, session, usable := &Locker{server: server}, "repokit.probe."+rand.Text(), int64(0), false
	_, err := c.Batch(sqlconn.Select("SELECT GET_LOCK('"+lock+"', 0), CONNECTION_ID(), DATABASE()", func(row []driver.Value) error {
		session, l.database = number(row[1]), sqlconn.Text(row[2])
		return nil
	}))
	if err == nil {
		_, err = c.Batch(sqlconn.Select("SELECT CONNECTION_ID(), IS_USED_LOCK('"+lock+"'), RELEASE_LOCK('"+lock+"')", func(row []driver.Value) error {
			usable = number(row[0]) == session && number(row[1]) == session && number(row[2]) == 1
			return nil
		}))
	}
	if err == nil && usable {
		return l, nil
	}
	c.Retire() // it may hold the lock
	if refused(c, err) {
		return nil, nil
	}
	return nil, err
}

// refused reports whether the server says by an error that it will never run a statement.
func refused(c *sqlconn.Conn, err error) bool {
	const (
		databaseDenied, syntax, unknown, tableDenied, noSuchTable       = 1044, 1064, 1105, 1142, 1146
		needsPrivilege, notSupported, forbiddenByOption, noSuchFunction = 1227, 1235, 1290, 1305
	)
	switch errorNumber(c, err) {
	case databaseDenied, syntax, unknown, tableDenied, noSuchTable, needsPrivilege, notSupported, forbiddenByOption, noSuchFunction:
		return true
	}
	return false
}
