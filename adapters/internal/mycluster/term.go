package mycluster

import (
	"context"
	"database/sql/driver"
	"fmt"
	"sync/atomic"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// Term is a stretch of time in which one host has been the one in use, without a gap. A connection belongs to the term in which it was opened.
type Term struct {
	cluster *Cluster
	stay    *stay
	// token names a lock that is held on a Galera node for as long as the process's claims are. It is empty for other hosts.
	token string
	over  atomic.Bool
	// view is the newest for which the claim has been confirmed. The cluster's mutex guards it.
	view int64
}

// Host returns the position of the term's host among those that are watched.
func (t *Term) Host() int { return t.stay.host }

// Over reports that the term's connections must not be used again.
func (t *Term) Over() bool { return t.over.Load() }

// Left ends when the store has left the host. Its connections should then be severed, since it may hang.
func (t *Term) Left() context.Context { return t.stay.left }

// continuesIn reports whether a report of the term's host shows no gap. In a view that was missed, others may have used another node.
func (t *Term) continuesIn(r *report) bool {
	return r.ready && r.token == t.token && (r.self.view.number == t.view || r.self.view.number == t.view+1)
}

// InUseSQL returns a condition that holds only on the Galera node that is in use.
func (c *Cluster) InUseSQL() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.term == nil {
		return "FALSE"
	}
	return c.term.inUseSQL()
}

func (t *Term) inUseSQL() string { return "IS_USED_LOCK('" + t.token + "') IS NOT NULL" }

var errMoved = fmt.Errorf("%w: the transaction's node may not have been the one in use throughout, so its locks may not have held", contracts.ErrConflict)

// Fence is the last step before a commit on a Galera node, and fails if that must not be sent. It
// asks the node itself, since a node can be cut off and come back between two looks of a process that is held up.
func (t *Term) Fence(c *sqlconn.Conn) error {
	view := int64(noView)
	ask := "SHOW GLOBAL STATUS WHERE Variable_name = 'wsrep_cluster_conf_id' AND " + t.inUseSQL()
	if err := c.Query(sqlconn.Statement{SQL: ask, Once: true}, func(row []driver.Value) error {
		view = number(sqlconn.Text(row[1]))
		return nil
	}); err != nil {
		return err
	}
	decided := func() bool { return t.Over() || t.cluster.election.verdict.confirmed && t.view >= view }
	if view == noView || !t.cluster.await(c.Context(), 0, decided) {
		t.cluster.wake()
		if view == noView || !t.cluster.await(c.Context(), 2*settling, decided) {
			c.Retire()
			return errMoved
		}
	}
	if t.Over() {
		return errMoved
	}
	return nil
}
