package mycluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// watcher looks at one host, on a goroutine of its own, so that a host that hangs holds up no other.
type watcher struct {
	Host
	cluster *Cluster
	number  int
	woken   chan struct{}

	link  Link   // nil if there is none
	locks *locks // nil unless the link leads to a Galera node
}

var errSilent = errors.New("no answer within " + patience.String())

func (w *watcher) run() {
	defer w.hangUp()
	for closed := w.cluster.closed; closed.Err() == nil; {
		wasConnected := w.link != nil
		r, err := w.look()
		if err != nil && wasConnected && !errors.Is(err, errSilent) { // perhaps only the session was ended
			r, err = w.look()
		}
		if err != nil {
			r = &report{err: err}
		}
		r.host, r.at = w.Name, time.Now()
		if closed.Err() == nil {
			w.cluster.publish(w.number, r)
		}
		select {
		case <-w.woken:
		case <-closed.Done():
		case <-time.After(pollInterval):
		}
	}
}

func (w *watcher) hangUp() {
	if w.link != nil {
		w.link.Close(true)
		w.link, w.locks = nil, nil
	}
}

// look connects if need be, brings the locks on the host in line with the verdict, and asks how the host is.
func (w *watcher) look() (r *report, err error) {
	isNew := w.link == nil
	if isNew {
		if w.link, err = w.Dial(w.cluster.closed); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithTimeout(w.cluster.closed, patience)
	defer cancel()
	stop := context.AfterFunc(ctx, w.link.Sever)
	if isNew {
		err = w.setUp()
	}
	if err == nil {
		r, err = w.ask()
	}
	if !stop() {
		err = errSilent
	}
	if err != nil {
		w.hangUp()
	}
	return r, err
}

func (w *watcher) setUp() error {
	if _, err := w.link.Ask(fmt.Sprintf("SET SESSION wait_timeout = %d, sql_select_limit = 1000", longestWait/time.Second)); err != nil {
		return err
	}
	on, err := w.link.Ask("SHOW VARIABLES WHERE Variable_name = 'wsrep_on' AND Value = 'ON'")
	if err != nil || len(on) == 0 {
		return err
	}
	if _, err := w.link.Ask("SET SESSION wsrep_sync_wait = 0"); err != nil { // a look must not wait for other nodes
		return err
	}
	w.locks = &locks{link: w.link, token: prefix + rand.Text(), slots: map[string]string{}}
	_, err = w.link.Ask("SELECT GET_LOCK('" + w.locks.token + "', 0)")
	return err
}

func (w *watcher) ask() (*report, error) {
	row, err := askRow(w.link, "SELECT @@read_only IN ('0', 'OFF') AND NOT @@innodb_read_only")
	if err != nil {
		return nil, err
	}
	r := &report{ready: true, writable: row[0] == "1"}
	if w.locks == nil {
		return r, nil
	}
	rows, err := w.link.Ask(`SHOW GLOBAL STATUS LIKE 'wsrep%'`)
	if err != nil {
		return nil, err
	}
	status := map[string]string{}
	for _, row := range rows {
		status[row[0]] = row[1]
	}
	r.galera, r.token, r.size = true, w.locks.token, int(number(status["wsrep_cluster_size"]))
	r.self = claim{view{status["wsrep_cluster_state_uuid"], number(status["wsrep_cluster_conf_id"])}, int(number(status["wsrep_local_index"]))}
	r.ready = status["wsrep_ready"] == "ON" && status["wsrep_cluster_status"] == "Primary" && r.self.view.number != noView && r.self.index >= 0
	r.synced = status["wsrep_local_state_comment"] == "Synced"
	v := w.cluster.verdict()
	return r, w.locks.exchange(r, v.claim, v.host == w.number)
}

// number reads a number from a node's status. What the node does not know, it gives as the largest unsigned one, which becomes -1.
func number(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return -1
	}
	return n
}

// askRow runs a query that has one row.
func askRow(link Link, sql string) ([]string, error) {
	rows, err := link.Ask(sql)
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 {
		return nil, errors.New("the server's answer cannot be read")
	}
	return rows[0], nil
}
