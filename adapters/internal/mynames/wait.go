package mynames

import (
	"fmt"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/contracts"
)

// MySQL's numbers for the errors that end a wait, and leave the transaction as it was.
const (
	outOfTime        = 3024
	userLockDeadlock = 3058
)

var (
	errTimeout = fmt.Errorf("%w: another transaction holds the name or the question", contracts.ErrLockTimeout)
	// errRefused means that the server has found a cycle of names.
	errRefused = fmt.Errorf("%w", sqlstore.ErrCycle)
)

// waitAtMost is one statement of [taker.await]. It returns 0 if the time has run out; on MySQL it may have done its work all the same.
func (t *taker) waitAtMost(limit time.Duration, lock, then string) (answer int64, err error) {
	milliseconds := sqlconn.Milliseconds(max(limit, 1))
	if t.server.MariaDB {
		// Its error for a cycle of names is the one with which InnoDB ends a transaction, so a handler keeps that from the connection.
		seconds := strconv.FormatFloat(float64(milliseconds)/1000, 'f', 3, 64)
		answer, err = ask(t.conn, "BEGIN NOT ATOMIC DECLARE answer BIGINT; DECLARE EXIT HANDLER FOR 1213 SELECT -1; "+
			"SET answer = IF("+got(lock, seconds)+", "+then+", 0); SELECT answer; END")
	} else {
		// GET_LOCK takes whole seconds.
		seconds := strconv.FormatInt((milliseconds+999)/1000, 10)
		answer, err = ask(t.conn, fmt.Sprintf("SELECT /*+ MAX_EXECUTION_TIME(%d) */ IF(%s, %s, 0)", milliseconds, got(lock, seconds), then))
	}
	switch failure := errorNumber(t.conn, err); {
	case answer < 0, failure == userLockDeadlock:
		return 0, errRefused
	case failure == outOfTime:
		return 0, nil
	}
	return answer, err
}
