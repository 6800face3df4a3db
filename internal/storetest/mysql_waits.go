package storetest

import (
	"cmp"
	"context"
	"database/sql"
	"regexp"
	"strings"
)

var waitingThread = regexp.MustCompile(`(?m)^LOCK WAIT .*\n(?:MySQL|MariaDB) thread id (\d+)`)

// MySQLWaiters returns how many sessions in a pool's database are waiting for a row or a name.
// It reads InnoDB's report, since the table INNODB_TRX is not refreshed while anyone keeps reading it.
// MySQL's report leaves out a transaction that has only asked to share rows.
func MySQLWaiters(ctx context.Context, db *sql.DB) (n int, err error) {
	var engine, name, status, database string
	if err := db.QueryRowContext(ctx, "SELECT DATABASE()").Scan(&database); err != nil {
		return 0, err
	}
	if err := db.QueryRowContext(ctx, "SHOW ENGINE INNODB STATUS").Scan(&engine, &name, &status); err != nil {
		return 0, err
	}
	_, transactions, _ := strings.Cut(status, "LIST OF TRANSACTIONS")
	waitsForRow := map[string]bool{}
	for _, match := range waitingThread.FindAllStringSubmatch(transactions, -1) {
		waitsForRow[match[1]] = true
	}
	// MySQL's table PROCESSLIST cannot be read while any session runs a statement with an emoji in it.
	sessions, err := db.QueryContext(ctx, "SHOW PROCESSLIST")
	if err != nil {
		return 0, err
	}
	defer func() { _ = sessions.Close() }()
	columns, err := sessions.Columns()
	session, targets := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range session {
		targets[i] = &session[i]
	}
	for err == nil && sessions.Next() {
		const id, in, state = 0, 3, 6
		err = sessions.Scan(targets...)
		if session[in].String == database && (waitsForRow[session[id].String] || session[state].String == "User lock") {
			n++
		}
	}
	return n, cmp.Or(err, sessions.Err())
}
