package storetest

import (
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
	var engine, name, status string
	if err := db.QueryRowContext(ctx, "SHOW ENGINE INNODB STATUS").Scan(&engine, &name, &status); err != nil {
		return 0, err
	}
	_, transactions, _ := strings.Cut(status, "LIST OF TRANSACTIONS")
	ids := "0"
	for _, match := range waitingThread.FindAllStringSubmatch(transactions, -1) {
		ids += ", " + match[1]
	}
	const sessions = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND "
	err = db.QueryRowContext(ctx, sessions+"(STATE = 'User lock' OR ID IN ("+ids+"))").Scan(&n)
	return n, err
}
