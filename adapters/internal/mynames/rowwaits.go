package mynames

import (
	"database/sql/driver"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// A user with enough privileges can ask InnoDB who waits for whose rows, and so need not give way to a holder that only queues behind a third.

// staleFor is a little more than the time for which nobody must have read MariaDB's list of waits before it is brought up to date.
const staleFor = 120 * time.Millisecond

// rowWaitsSQL returns a query for the pairs of a session that waits for a row, and a session that it waits for.
func rowWaitsSQL(server mytext.Server) string {
	if server.MariaDB {
		return `SELECT r.trx_mysql_thread_id, b.trx_mysql_thread_id FROM information_schema.INNODB_LOCK_WAITS w
			JOIN information_schema.INNODB_TRX r ON r.trx_id = w.requesting_trx_id AND r.trx_requested_lock_id = w.requested_lock_id
			JOIN information_schema.INNODB_TRX b ON b.trx_id = w.blocking_trx_id`
	}
	return `SELECT r.PROCESSLIST_ID, b.PROCESSLIST_ID FROM performance_schema.data_lock_waits w
		JOIN performance_schema.threads r ON r.THREAD_ID = w.REQUESTING_THREAD_ID JOIN performance_schema.threads b ON b.THREAD_ID = w.BLOCKING_THREAD_ID`
}

// verdict follows a look whose suspect has lasted. It gives way, unless InnoDB says that the suspect waits for others only.
func (l *lookout) verdict() error {
	if !l.seesRowWaits {
		return sqlstore.ErrCycle
	}
	if time.Since(l.cleared) < staleFor {
		l.due = l.cleared.Add(staleFor)
		return nil
	}
	blockers := map[int64][]int64{}
	_, err := l.conn.Batch(sqlconn.Select(rowWaitsSQL(l.server), func(row []driver.Value) error {
		blockers[number(row[0])] = append(blockers[number(row[0])], number(row[1]))
		return nil
	}))
	if err == nil {
		err = l.clear(blockers)
	}
	l.cleared, l.due = time.Now(), time.Now().Add(staleFor)
	return err
}

// clear returns [sqlstore.ErrCycle] unless all that the suspect waits for, through rows and names, leads to sessions that are not stuck.
// The list may be out of date, so a session that it leaves out is stuck if its statement locks rows.
func (l *lookout) clear(blockers map[int64][]int64) error {
	// Others who keep reading the list can keep it from ever showing a cycle.
	if time.Since(l.since) > l.conn.LockTimeout()/2 {
		return sqlstore.ErrCycle
	}
	for ids, i := []int64{l.suspect.id}, 0; i < len(ids); i++ {
		if ids[i] == l.self || i == maxHolders {
			return sqlstore.ErrCycle
		}
		next := blockers[ids[i]]
		if next == nil {
			s, err := l.see(strconv.FormatInt(ids[i], 10))
			if err == nil && s.awaits != "" {
				s, err = l.holderOf(s.awaits)
				next = []int64{s.id}
			} else if i == 0 || s.hidden || locksRows.MatchString(s.statement) {
				err = sqlstore.ErrCycle
			}
			if err != nil {
				return err
			}
		}
		for _, id := range next {
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return nil
}
