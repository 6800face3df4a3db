package sqlstore

import (
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// session is what one read or write works with.
type session struct {
	db     *Database
	conn   *sqlconn.Conn
	tables tables
	// unlocked is nil outside a transaction of the engine's.
	unlocked *unlockedRows
	// first is as in [LockOptions].
	first bool
	// hasNames means that the transaction has locked a name.
	hasNames bool
}
