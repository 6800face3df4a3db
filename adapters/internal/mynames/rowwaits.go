package mynames

import (
	"crypto/rand"
	"database/sql/driver"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// A user with enough privileges can ask InnoDB who waits for whose rows, and so need not give way to a holder that only queues behind a third.

// staleFor is a little more than the time for which nobody must have read MariaDB's list of waits before it is brought up to date.
const staleFor = 120 * time.Millisecond

// verdict follows a look whose suspect has lasted. It gives way, unless InnoDB shows that the suspect does not wait for this transaction.
func (l *lookout) verdict() error {
	blockers, err := l.rowWaits()
	if err != nil {
		return err
	}
	for ids, i := []int64{l.suspect.id}, 0; i < len(ids); i++ {
		if blockers == nil || ids[i] == l.self || i == maxHolders {
			return sqlstore.ErrCycle
		}
		next := blockers[ids[i]]
		if next == nil {
			if next, err = l.nameBlockers(ids[i]); err != nil {
				return err
			}
		}
		for _, id := range next {
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	l.cleared, l.due = true, time.Now().Add(staleFor)
	return nil
}

// nameBlockers returns the holder of the name that a session waits for, if any, or [sqlstore.ErrCycle] if that cannot be seen.
func (l *lookout) nameBlockers(id int64) ([]int64, error) {
	s, err := l.see(strconv.FormatInt(id, 10))
	switch {
	case err == nil && s.hidden:
		return nil, sqlstore.ErrCycle
	case err != nil || s.awaits == "":
		return nil, err
	}
	s, err = l.holderOf(s.awaits)
	return []int64{s.id}, err
}

// rowWaits returns, for each session that waits for a row, those that it waits for. It returns nil if the server does not say, or not as of now.
func (l *lookout) rowWaits() (map[int64][]int64, error) {
	if l.rowWaitsDenied.Load() {
		return nil, nil
	}
	// The first part of either query has a row, for session 0, only if the list shows this very statement.
	query := `SELECT 0, 0 FROM performance_schema.threads WHERE PROCESSLIST_ID = CONNECTION_ID() UNION ALL
		SELECT r.PROCESSLIST_ID, b.PROCESSLIST_ID FROM performance_schema.data_lock_waits w
		JOIN performance_schema.threads r ON r.THREAD_ID = w.REQUESTING_THREAD_ID JOIN performance_schema.threads b ON b.THREAD_ID = w.BLOCKING_THREAD_ID`
	if l.server.MariaDB {
		query = `SELECT 0, 0 FROM information_schema.INNODB_TRX WHERE LOCATE('` + rand.Text() + `', trx_query) UNION ALL
			SELECT r.trx_mysql_thread_id, b.trx_mysql_thread_id FROM information_schema.INNODB_LOCK_WAITS w
			JOIN information_schema.INNODB_TRX r ON r.trx_requested_lock_id = w.requested_lock_id
			JOIN information_schema.INNODB_TRX b ON b.trx_id = w.blocking_trx_id`
	}
	blockers := map[int64][]int64{}
	_, err := l.conn.Batch(sqlconn.Select(query, func(row []driver.Value) error {
		blockers[number(row[0])] = append(blockers[number(row[0])], number(row[1]))
		return nil
	}))
	if refused(l.conn, err) {
		l.rowWaitsDenied.Store(true)
		return nil, nil
	}
	if err != nil || blockers[0] == nil {
		return nil, err
	}
	return blockers, nil
}
