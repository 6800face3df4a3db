// Package mycluster decides which of several MySQL or MariaDB hosts a store uses. Of a primary and its replicas
// it is the one that takes writes. Of a Galera cluster it is the node that all other processes use, since
// a lock excludes nothing across nodes. It creates nothing on a server, and imports no driver.
//
// A store keeps one connection to each host, which asks how that host is. Galera numbers each membership,
// called a view, and the nodes in it. A process claims a node of a view by a named lock that it takes on every node it
// can reach, and then reads the claims of others there. So of two processes that reach a common node, at least one sees the other.
//
// Its invariants:
//
//   - A process uses a node only while all nodes that answer bear its claim for the newest view, and none for another node.
//   - A node that is in use stays so until it leaves the view, turns read-only, or is silent to all for longer than the cluster takes to drop it.
//   - A transaction is sent its commit only if its node has been the one in use, without a gap, since before it began.
//   - Once a store has used a cluster it uses no other, and once it has seen a primary it goes to no replica.
//   - The names of the locks never change, since processes of several releases must agree on them.
package mycluster

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/repokit/repokit/contracts"
)

const (
	// pollInterval is the pause between two looks at a host.
	pollInterval = 500 * time.Millisecond
	// patience is how long a host may be silent. By default, a cluster drops a silent node in about 6 seconds.
	patience = 10 * time.Second
	// settling is how long a decision waits for a host that is slower than the others.
	settling = 2 * time.Second
	// longestWait bounds a wait for a decision. It is also the time after which a server frees the claims of a silent process.
	longestWait = 15 * time.Second
)

// Link is a connection to one host.
type Link interface {
	// Ask runs a statement, and returns its rows. A NULL is empty.
	Ask(sql string) ([][]string, error)
	// Sever closes the socket. Any goroutine may call it, also during a statement.
	Sever()
	Close(clean bool)
}

// Host is one of the servers that a store may use.
type Host struct {
	Name string
	Dial func(context.Context) (Link, error)
}

// Cluster watches hosts, and keeps up a decision on which to use.
type Cluster struct {
	closed   context.Context
	close    context.CancelFunc
	watchers []*watcher
	running  sync.WaitGroup

	mu       sync.Mutex
	election election
	term     *Term         // nil if there is none
	stay     *stay         // nil unless connections may be open to the chosen host
	changed  chan struct{} // closed and replaced after each report
}

// stay is the time from choosing a host until leaving it. It may span several terms.
type stay struct {
	host  int
	left  context.Context
	leave context.CancelFunc
}

// Watch starts to watch the hosts, until Close.
func Watch(hosts []Host) *Cluster {
	c := &Cluster{election: newElection(len(hosts)), changed: make(chan struct{})}
	c.closed, c.close = context.WithCancel(context.Background())
	for i, h := range hosts {
		c.watchers = append(c.watchers, &watcher{Host: h, cluster: c, number: i, woken: make(chan struct{}, 1)})
	}
	for _, w := range c.watchers {
		c.running.Go(w.run)
	}
	return c
}

// Close gives up the claims, and returns when nothing of the cluster's runs any more.
func (c *Cluster) Close() error {
	c.close()
	c.running.Wait()
	return nil
}

// Connect waits until there is a host to use, and has open connect to it. If
// that fails because the host has just been lost, open is called again for the next.
func (c *Cluster) Connect(ctx context.Context, open func(context.Context, *Term) error) error {
	for giveUp := time.Now().Add(longestWait); ; {
		term, err := c.awaitTerm(ctx, time.Until(giveUp))
		if err != nil {
			return err
		}
		opening, cancel := context.WithCancel(ctx)
		stop := context.AfterFunc(term.Left(), cancel)
		err = open(opening, term)
		stop()
		cancel()
		if err == nil {
			return nil
		}
		c.wake()
		if !c.await(ctx, pollInterval, term.Over) || time.Now().After(giveUp) {
			return err
		}
	}
}

func (c *Cluster) awaitTerm(ctx context.Context, limit time.Duration) (term *Term, err error) {
	c.await(ctx, limit, func() bool {
		v := c.election.verdict
		if v.confirmed {
			term, err = c.term, nil
		} else if err = v.refusal; err == nil {
			err = fmt.Errorf("%w: %s", contracts.ErrUnavailable, v.awaited)
		}
		return v.confirmed || v.refusal != nil
	})
	return term, err
}

// await reports whether a condition has come to hold in time. The condition is tested under c.mu.
func (c *Cluster) await(ctx context.Context, limit time.Duration, holds func() bool) bool {
	for end := time.Now().Add(limit); ; {
		c.mu.Lock()
		done, changed := holds(), c.changed
		c.mu.Unlock()
		if done {
			return true
		}
		select {
		case <-changed:
			continue
		case <-ctx.Done():
		case <-c.closed.Done():
		case <-time.After(time.Until(end)):
		}
		return false
	}
}

// wake has each host looked at now.
func (c *Cluster) wake() {
	for _, w := range c.watchers {
		select {
		case w.woken <- struct{}{}:
		default:
		}
	}
}

func (c *Cluster) verdict() verdict {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.election.verdict
}

// publish takes a host's report, and acts on the verdict that follows.
func (c *Cluster) publish(host int, r *report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := &c.election
	claim, view := e.verdict.claim, e.view
	e.hear(host, r)
	v := e.verdict
	if v.claim != claim || e.view != view {
		c.wake()
	}
	if t := c.term; t != nil && (v.host != t.Host() || !t.continuesIn(e.reports[v.host])) {
		t.over.Store(true)
		c.term = nil
	}
	if c.stay != nil && c.stay.host != v.host {
		c.stay.leave()
		c.stay = nil
	}
	if v.confirmed {
		if c.stay == nil {
			c.stay = &stay{host: v.host}
			c.stay.left, c.stay.leave = context.WithCancel(context.Background())
		}
		if c.term == nil {
			c.term = &Term{cluster: c, stay: c.stay, token: e.reports[v.host].token}
		}
		c.term.view = v.claim.view.number
	}
	close(c.changed)
	c.changed = make(chan struct{})
}
