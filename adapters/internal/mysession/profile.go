package mysession

import (
	"context"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// The first versions that take all of the adapter's SQL.
const (
	oldestMariaDB = 10_06_00
	oldestMySQL   = 8_00_17
)

// Profile is what a session knows of its server.
type Profile struct {
	mytext.Server
	// Release is the version as people write it, such as "MariaDB 10.11.6".
	Release string
	// Galera means that the server is a node of a cluster.
	Galera bool
	// TimeoutRollsBack is innodb_rollback_on_timeout.
	TimeoutRollsBack bool

	hasSnapshotIsolation bool
}

// Identity tells a session from every other, on any server and at any time.
type Identity struct {
	// ID is the session's number, which a server uses again after a restart.
	ID int64
	// Run is the value of RunSQL.
	Run string
}

const (
	// RunSQL names one run of one server. The upper bits of a short UUID are the server's ID and the time of its start.
	RunSQL = "HEX(CONCAT_WS(' ', @@hostname, @@port, UUID_SHORT() >> 24))"
	// inspectSQL gives the same answer under any settings.
	inspectSQL = "SELECT CAST(VERSION() AS BINARY), @@max_allowed_packet, @@innodb_rollback_on_timeout, CONNECTION_ID(), CAST(" + RunSQL + " AS BINARY) LIMIT 1"
)

// Inspect asks who is at the other end of a link, and refuses a server that is too old. It changes nothing in the session.
func Inspect(ctx context.Context, link Link) (p Profile, id Identity, err error) {
	row, err := QueryRow(ctx, link, inspectSQL)
	if err != nil {
		return p, id, err
	}
	if p, err = readVersion(sqlconn.Text(row[0])); err != nil {
		return p, id, err
	}
	p.MaxPacket, p.TimeoutRollsBack = int(sqlconn.Int(row[1])), sqlconn.Bool(row[2])
	id = Identity{sqlconn.Int(row[3]), sqlconn.Text(row[4])}
	if p.Galera, _, err = readSwitch(ctx, link, "wsrep_on"); err == nil && p.MariaDB {
		_, p.hasSnapshotIsolation, err = readSwitch(ctx, link, "innodb_snapshot_isolation")
	}
	return p, id, err
}

// readSwitch reads a variable that not every build of a server has.
func readSwitch(ctx context.Context, link Link, name string) (on, exists bool, err error) {
	row, err := QueryRow(ctx, link, "SELECT @@"+name+" LIMIT 1")
	if err == nil {
		return sqlconn.Bool(row[0]), true, nil
	}
	if isError(link, err, mydialect.UnknownVariable) {
		err = nil
	}
	return false, false, err
}

func readVersion(version string) (p Profile, err error) {
	var major, minor, patch int
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch) // what cannot be read is too old
	p.MariaDB, p.Version = strings.Contains(version, "MariaDB"), major*1_00_00+minor*1_00+patch
	name, oldest := "MySQL", oldestMySQL
	if p.MariaDB {
		name, oldest = "MariaDB", oldestMariaDB
	}
	spell := func(v int) string { return fmt.Sprintf("%s %d.%d.%d", name, v/1_00_00, v/1_00%1_00, v%1_00) }
	if p.Release = spell(p.Version); p.Version < oldest {
		return p, fmt.Errorf("%w: the server is %s, and %s or later is needed", contracts.ErrNotSupported, p.Release, spell(oldest))
	}
	return p, nil
}
