package pgdialect

import (
	"cmp"
	"database/sql/driver"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// The server lets a transaction share a row's lock at once, even if a writer is waiting for the row. As long
// as payments overlap, an account that they read could then never be frozen. So while a table's rows are being shared,
// a read now and then looks for such a writer. If there is one, all reads look, and hold back until it has had its turn.

const (
	lookEvery = 200 * time.Millisecond
	// After a pause as long as sharingEnds, no writer can have been kept waiting.
	sharingEnds = 2 * time.Second
	// holdBackPoll is how often a read that holds back looks again.
	holdBackPoll = 2 * time.Millisecond
)

// lookout says when the reads that share a table's rows look for a writer.
type lookout struct {
	mu   sync.Mutex
	next time.Time // when one read looks
	all  time.Time // until when all reads look
}

func (l *lookout) due(now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	late := now.Sub(l.next)
	if late >= 0 {
		l.next = now.Add(lookEvery)
	}
	return now.Before(l.all) || late >= 0 && late < sharingEnds
}

func (l *lookout) sawWriter(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = now.Add(lookEvery)
}

// letWriterPass comes before a read that takes a lock. rows writes the read's query, with another select list.
// It holds back for one writer, for at most a fifth of the lock timeout, and not if the writer waits for this transaction.
func (t *table) letWriterPass(c *sqlconn.Conn, lock sqltable.Lock, rows func(s *sqlconn.Statement, selectList string) error) error {
	start := time.Now()
	if lock != sqltable.ShareLock || !t.HasCTID || !t.lookout.due(start) {
		return nil
	}
	for first := ""; time.Since(start) < c.LockTimeout()/5; time.Sleep(holdBackPoll) {
		s := c.Statement("")
		if err := rows(&s, "t.tableoid, t.ctid"); err != nil {
			return err
		}
		// The first in line for a row holds a lock on its address, whose mode is RowShareLock if it wants to share.
		s.SQL = holdersSQL(`locktype = 'tuple' AND granted AND mode LIKE '%ExclusiveLock' AND
			(relation, (CASE WHEN locktype = 'tuple' THEN '(' || page || ',' || tuple || ')' END)::tid) IN (` + s.SQL + ")")
		writer, waitsForUs := "", false
		err := c.Query(s, func(row []driver.Value) error {
			writer, waitsForUs = sqlconn.Text(row[0]), sqlconn.Bool(row[1])
			return nil
		})
		if first = cmp.Or(first, writer); err != nil || writer == "" || writer != first || waitsForUs {
			return err
		}
		t.lookout.sawWriter(time.Now())
	}
	return nil
}
