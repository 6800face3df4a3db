package mynames

import (
	"database/sql/driver"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// The server finds a cycle of rows, and a cycle of names, but not one of both. In each of those some transaction holds a
// row and waits for a name. So such a transaction breaks off its wait now and then, and follows the holders through
// the process list. If the last of them stays in a statement that may be waiting for a row, it could be for one
// of this transaction's, which gives way. That is always safe, and the next attempt waits for the name before it has any row.

const (
	// A look costs the waiter its place in the queue. They come between firstLook and steadyLook apart while the lock stays in the same
	// hands. Once the queue has moved, a wait is several times as long as all before it, so that the waiter gets to the front.
	firstLook, steadyLook, patientTimes = 4 * time.Millisecond, 50 * time.Millisecond, 3

	// likelyAfter is how long a statement that locks rows has to last, while somebody on the server waits
	// for a row, to be taken for a cycle. possibleAfter is the same where less is known, or giving way costs more.
	likelyAfter, possibleAfter = 10 * time.Millisecond, 500 * time.Millisecond

	// maxHolders bounds how many holders one look follows.
	maxHolders = 32
	// maxShown is a little less than the process list shows of a statement.
	maxShown = 65000
)

var (
	awaitedLock = regexp.MustCompile(`GET_LOCK\('(repokit\.[0-9a-f.]+)'`)
	locksRows   = regexp.MustCompile(`(?i)\b(INSERT|UPDATE|DELETE|REPLACE|SHARE|CALL)\b`)
)

// session is what can be seen of a session.
type session struct {
	id int64 // zero for none
	// hidden means that it is another user's, and that nothing else is known.
	hidden bool
	// statement is empty unless it runs one that could be waiting for a lock. Only MariaDB has a serial number for that.
	statement string
	serial    int64
	// awaits is the lock of this package that it waits for, if any.
	awaits string
}

// lookout looks for a cycle during the wait for one lock.
type lookout struct {
	*taker
	lock  string
	start time.Time

	self   int64
	holder int64 // at the first look
	moved  bool  // another has held the lock since

	suspect session // the last of the holders, if it may be waiting for a row
	since   time.Time
	due     time.Time // when the suspect will have lasted long enough, or zero
	cleared bool      // InnoDB has shown that it waits for others only
}

// nextLook returns how long to wait, of the time that is left. There is a look before half of that has gone,
// since the others in a cycle may have begun to wait earlier, and must not run out of time.
func (l *lookout) nextLook(left time.Duration) time.Duration {
	waited := time.Since(l.start)
	wait := min(max(waited, firstLook), steadyLook)
	if l.moved {
		wait = max(wait, patientTimes*waited)
	}
	if !l.due.IsZero() {
		wait = min(wait, max(time.Until(l.due), firstLook))
	}
	return min(left, wait, max(left/2, time.Millisecond))
}

// look returns [sqlstore.ErrCycle] if the transaction is to give way.
func (l *lookout) look() error {
	last, err := l.holderOf(l.lock)
	if l.holder == 0 {
		l.holder = last.id
	}
	l.moved = l.moved || last.id != l.holder
	if err == nil {
		last, err = l.follow(last)
	}
	switch {
	case err != nil || last.id == l.self || !last.hidden && last.statement == "":
		l.suspect, l.due = session{}, time.Time{}
		return err
	case last != l.suspect:
		l.suspect, l.since, l.cleared = last, time.Now(), false
	}
	if !l.cleared {
		patience, err := l.patience()
		if err != nil {
			return err
		}
		l.due = l.since.Add(patience)
	}
	if time.Now().Before(l.due) {
		return nil
	}
	return l.verdict()
}

// patience returns how long the suspect may last.
func (l *lookout) patience() (time.Duration, error) {
	// The count can be wrong, as the server keeps it without a lock. So it only ever delays giving way.
	someoneWaits := false
	_, err := l.conn.Batch(sqlconn.Select("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'", func(row []driver.Value) error {
		someoneWaits = sqlconn.Text(row[1]) != "0"
		return nil
	}))
	likely := len(l.suspect.statement) > maxShown || locksRows.MatchString(l.suspect.statement)
	switch longest := l.conn.LockTimeout() / 2; {
	case !someoneWaits && !likely && !l.suspect.hidden:
		return l.conn.LockTimeout(), err
	case !someoneWaits:
		return longest, err
	case likely && l.Wait == adapters.WaitOutOfOrder && !l.conn.Joined():
		return min(likelyAfter, longest), err
	default:
		return min(possibleAfter, longest), err
	}
}

// follow goes from a session to the holder of the name that it waits for, and so on, and returns the last.
func (l *lookout) follow(s session) (_ session, err error) {
	for passed := []int64{l.self}; err == nil && s.awaits != "" && len(passed) < maxHolders && !slices.Contains(passed, s.id); {
		passed = append(passed, s.id)
		s, err = l.holderOf(s.awaits)
	}
	return s, err
}

func (l *lookout) holderOf(lock string) (session, error) {
	return l.see("IS_USED_LOCK('" + lock + "')")
}

// see reads the process list, for the session whose ID an expression gives.
func (l *lookout) see(id string) (s session, err error) {
	_, err = l.conn.Batch(sqlconn.Select("SELECT CONNECTION_ID(), "+id, func(row []driver.Value) error {
		l.self, s.id = number(row[0]), number(row[1])
		return nil
	}))
	if err != nil || s.id == 0 {
		return s, err
	}
	// MySQL's table of the same list cannot be read while any statement in it has a character beyond utf8mb3.
	list := "SHOW FULL PROCESSLIST"
	if l.server.MariaDB {
		list = "SELECT ID, USER, HOST, DB, COMMAND, TIME, STATE, INFO, QUERY_ID FROM information_schema.PROCESSLIST WHERE ID = " + strconv.FormatInt(s.id, 10)
	}
	s.hidden = true
	_, err = l.conn.Batch(sqlconn.Select(list, func(row []driver.Value) error {
		if number(row[0]) != s.id {
			return nil
		}
		state, statement := sqlconn.Text(row[6]), sqlconn.Text(row[7])
		if s.hidden = false; state != "User sleep" && statement != "COMMIT" {
			s.statement = statement
		}
		if l.server.MariaDB {
			s.serial = number(row[8])
		}
		if lock := awaitedLock.FindStringSubmatch(statement); lock != nil && state == "User lock" {
			s.awaits = lock[1]
		}
		return nil
	}))
	return s, err
}
