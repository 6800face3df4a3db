package mysession

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// AwaitsLock implements [sqlconn.NetworkDriver], by polling from a second connection.
func (s *Session) AwaitsLock(ctx context.Context, presume bool) bool {
	detector := waitDetector{session: s, onlyLocks: presume}
	for ctx.Err() == nil {
		waiting, err := s.poll(ctx, detector.look)
		if waiting || err != nil && presume && ctx.Err() == nil {
			return true
		}
		sleep(ctx, observerTimeout)
	}
	return false
}

// waitDetector tells a statement that waits for a lock from one that works.
//
// The process list shows a wait for a table or a name, but not one for a row. InnoDB's status does, to a user with the
// PROCESS privilege, though on MySQL not for a transaction that has only shared its rows. Otherwise all that
// can be seen is how many sessions wait for a row. A statement that stands still meanwhile is taken to be one of them.
type waitDetector struct {
	session      *Session
	onlyLocks    bool // the call has next to nothing else to do
	unprivileged bool
	suspect      suspect // zero unless the last look gave reason to guess
}

// suspect is a statement, by its number, and the stage that it has reached.
type suspect struct {
	statement uint64
	state     string
}

// otherWaits are parts of the states in which a session stands still for another reason than a row's lock.
var otherWaits = []string{"sleep", "client", " net", "waiting", "commit", "query end"}

func (d *waitDetector) look(o *observer) (waiting bool, err error) {
	earlier := d.suspect
	statement, sql := d.session.latest.get()
	d.suspect = suspect{}
	now, err := o.activity()
	switch {
	case err != nil || now.idle || now.state == "":
		return false, err
	case now.state == "user lock": // such a wait has a limit of its own, which is too long only for one of several
		return d.onlyLocks, nil
	case strings.HasPrefix(now.state, "waiting for") && strings.HasSuffix(now.state, " lock"), now.state == "waiting for table flush":
		return true, nil
	case slices.ContainsFunc(otherWaits, func(part string) bool { return strings.Contains(now.state, part) }):
		return false, nil
	}
	if !d.unprivileged {
		// The table INNODB_TRX will not do: it is not refreshed while anyone keeps reading it.
		status, err := o.row("SHOW ENGINE INNODB STATUS")
		if d.unprivileged = isError(o.link, err, mydialect.NeedsPrivilege); err != nil && !d.unprivileged {
			return false, err
		}
		if err == nil {
			if waiting, listed := showsLockWait(sqlconn.Text(status[len(status)-1]), o.session.ID); listed {
				return waiting, nil
			}
		}
	}
	// A guess could stop a statement that is only slow, so none is made where the server's own limit serves.
	if dialect := &d.session.dialect; !d.onlyLocks && (isPlainRead(sql) && !dialect.ReadsMayLock() || !dialect.RoundsLimit()) {
		return false, nil
	}
	waiters, err := o.row("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'")
	if err != nil || sqlconn.Text(waiters[1]) == "0" {
		return false, err
	}
	d.suspect = suspect{statement, now.state}
	latest, _ := d.session.latest.get()
	return d.suspect == earlier && statement == latest, nil
}

// isPlainRead reports whether a statement is a SELECT without a locking clause.
func isPlainRead(sql string) bool {
	for _, token := range mytext.Syntax.Tokens(sql) {
		if strings.EqualFold(token, "UPDATE") || strings.EqualFold(token, "SHARE") {
			return false
		}
	}
	return isSelect(sql)
}

// latestStatement tells other goroutines which statement a session has last begun.
type latestStatement struct {
	mu     sync.Mutex
	number uint64
	sql    string
}

// set leaves out a long text, which an idle session should not keep alive.
func (l *latestStatement) set(sql string) {
	if len(sql) > textBudget {
		sql = ""
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.number, l.sql = l.number+1, sql
}

func (l *latestStatement) get() (number uint64, sql string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.number, l.sql
}

// showsLockWait finds a session among the transactions in InnoDB's status. Each says that it waits before it says whose it is.
func showsLockWait(status string, id int64) (waiting, listed bool) {
	for _, transaction := range strings.Split(status, "\n---TRANSACTION ")[1:] {
		head, rest, _ := strings.Cut(transaction, " thread id ")
		if strings.HasPrefix(rest, strconv.FormatInt(id, 10)+",") {
			return strings.Contains(head, "\nLOCK WAIT "), true
		}
	}
	return false, false
}
