package mycluster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/contracts"
)

const (
	noHost = -1
	noView = -1
)

// view is one membership of a Galera cluster.
type view struct {
	cluster string // its UUID
	number  int64
}

// claim names a node by its index in a view. Its zero value names none.
type claim struct {
	view  view
	index int
}

// report is what a host has said at one look.
type report struct {
	host string
	at   time.Time
	// err is why it has said nothing.
	err error
	// ready means that it serves queries. A Galera node does while it has the data and a quorum.
	ready, writable bool

	// The rest is for a Galera node.
	galera bool
	token  string // see [Term]
	self   claim
	size   int // of the view
	// synced means that it is neither a donor nor catching up.
	synced bool
	// used means that some process has chosen it, in this view or an earlier one.
	used bool
	// held is this process's claim there, and claimed has the indexes that others were then seen to claim in the node's view.
	held    claim
	claimed []int
}

// verdict is the state of an election.
type verdict struct {
	host  int
	claim claim
	// confirmed means that the host may be used. Otherwise there is a refusal, or else something is awaited.
	confirmed bool
	refusal   error
	awaited   string
}

// election turns reports into a verdict. It does no I/O, and knows the time only from the reports.
type election struct {
	reports []*report // nil for a host that is being tried for the first time
	verdict verdict

	// bound means that a host has been used. From then on only hosts of its cluster count, which is "" without Galera.
	bound       bool
	cluster     string
	sawWritable bool

	firstAnswer time.Time
	view        view      // the newest
	viewSince   time.Time // when it was first seen
	lastSeen    time.Time // when the verdict's host last answered as a member of the newest view
}

func newElection(hosts int) election {
	return election{reports: make([]*report, hosts), verdict: verdict{host: noHost, awaited: "no host has answered yet"}}
}

// hear takes a report, and brings the verdict up to date.
func (e *election) hear(host int, r *report) {
	e.reports[host] = r
	if e.firstAnswer.IsZero() && r.ready && r.writable {
		e.firstAnswer = r.at
	}
	if !e.bound && slices.Contains(e.reports, nil) && (e.firstAnswer.IsZero() || r.at.Sub(e.firstAnswer) < settling) {
		return
	}
	if !e.bound {
		if err := e.findCluster(); err != nil {
			e.verdict = verdict{host: noHost, refusal: err}
			return
		}
	}
	ready := e.hosts(func(r *report) bool { return r.ready && r.self.view.cluster == e.cluster })
	switch {
	case len(ready) == 0:
		e.verdict = e.refusal()
	case e.cluster == "":
		e.verdict = e.amongReplicas(ready)
	default:
		e.verdict = e.amongNodes(r.at, ready)
	}
	e.bound = e.bound || e.verdict.confirmed
}

// hosts returns those whose reports pass a test, in the order in which they were given.
func (e *election) hosts(test func(*report) bool) (hosts []int) {
	for host, r := range e.reports {
		if r != nil && test(r) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// findCluster refuses hosts that do not share their data. A read-only server beside Galera nodes is taken for their replica, and not used.
func (e *election) findCluster() error {
	nodes := e.hosts(func(r *report) bool { return r.galera })
	if e.cluster = ""; len(nodes) == 0 {
		return nil
	}
	e.cluster = "unknown" // until a node is ready
	first := e.reports[nodes[0]]
	if at := slices.IndexFunc(nodes, func(host int) bool { return e.reports[host].ready }); at >= 0 {
		first = e.reports[nodes[at]]
		e.cluster = first.self.view.cluster
	}
	if others := e.hosts(func(r *report) bool { return r.ready && (r.galera || r.writable) && r.self.view.cluster != e.cluster }); others != nil {
		return fmt.Errorf("%w: the hosts %s and %s are not nodes of one Galera cluster", contracts.ErrInvalid, first.host, e.reports[others[0]].host)
	}
	return nil
}

// refusal says of each host why it cannot be used.
func (e *election) refusal() verdict {
	var reasons []error
	for _, host := range e.hosts(func(*report) bool { return true }) {
		r := e.reports[host]
		reason := r.err
		switch {
		case reason != nil:
		case !r.ready:
			reason = errors.New("it is joining its cluster, or has no quorum")
		case r.self.view.cluster != e.cluster:
			reason = errors.New("it belongs to another cluster")
		default:
			reason = errors.New("it is a replica, which may lack what was written")
		}
		reasons = append(reasons, fmt.Errorf("%s: %w", r.host, reason))
	}
	return verdict{host: noHost, refusal: fmt.Errorf("%w: no host can be used: %w", contracts.ErrUnavailable, errors.Join(reasons...))}
}

// best returns the hosts that take writes, or all if none does.
func (e *election) best(hosts []int) []int {
	if writable := slices.DeleteFunc(slices.Clone(hosts), func(host int) bool { return !e.reports[host].writable }); len(writable) > 0 {
		return writable
	}
	return hosts
}

// amongReplicas chooses among servers that are no Galera nodes.
func (e *election) amongReplicas(ready []int) verdict {
	best := e.best(ready)
	host := best[0]
	if slices.Contains(best, e.verdict.host) {
		host = e.verdict.host
	} else if e.sawWritable && !e.reports[host].writable {
		return e.refusal()
	}
	e.sawWritable = e.sawWritable || e.reports[host].writable
	return verdict{host: host, confirmed: true}
}

// amongNodes chooses among the nodes of a Galera cluster.
func (e *election) amongNodes(now time.Time, ready []int) verdict {
	newest := e.reports[slices.MaxFunc(ready, func(a, b int) int { return cmp.Compare(e.reports[a].self.view.number, e.reports[b].self.view.number) })]
	if newest.self.view != e.view {
		e.view, e.viewSince = newest.self.view, now
	}
	members := e.hosts(func(r *report) bool { return r.ready && r.self.view == e.view })
	byIndex := map[int]int{} // two hosts may lead to one node
	for _, host := range slices.Backward(members) {
		byIndex[e.reports[host].self.index] = host
	}
	last, isMember := e.verdict, slices.Contains(members, e.verdict.host)
	if isMember {
		byIndex[e.reports[last.host].self.index], e.lastSeen = last.host, e.reports[last.host].at
	}
	if len(byIndex) < newest.size {
		switch {
		case last.host != noHost && !isMember && now.Sub(e.lastSeen) < patience: // it may still commit
			return verdict{host: last.host, claim: last.claim, awaited: "the node in use is lost, and the cluster has not dropped it yet"}
		case len(members) < len(ready) && now.Sub(e.viewSince) < settling:
			return verdict{host: last.host, claim: last.claim, awaited: "the cluster's membership is changing"}
		}
	}

	var claimed []int
	for _, host := range members {
		claimed = append(claimed, e.reports[host].claimed...)
	}
	standing := slices.Clone(claimed)
	if isMember && last.claim.view == e.view {
		standing = append(standing, last.claim.index)
	}
	index := e.choose(e.best(members), byIndex, standing)
	host, reachable := byIndex[index]
	if !reachable {
		return verdict{host: noHost, awaited: "other processes use a node of the cluster that this one cannot reach"}
	}
	e.lastSeen = e.reports[host].at
	v := verdict{host: host, claim: claim{e.view, index}, awaited: "the processes do not agree yet on a node of the cluster"}
	v.confirmed = !slices.ContainsFunc(claimed, func(other int) bool { return other != index }) &&
		!slices.ContainsFunc(members, func(host int) bool { return e.reports[host].held != v.claim })
	return v
}

// choose returns the index of the node to claim. Nothing that it goes by depends on the order of the hosts.
// Of rival claims the lowest wins, so that all but one are given up.
func (e *election) choose(candidates []int, byIndex map[int]int, claimed []int) int {
	claimed = slices.DeleteFunc(claimed, func(index int) bool {
		host, reachable := byIndex[index]
		return reachable && !slices.Contains(candidates, host)
	})
	if len(claimed) > 0 {
		return slices.Min(claimed)
	}
	first := map[bool]int{true: 0, false: 1}
	return e.reports[slices.MinFunc(candidates, func(a, b int) int {
		x, y := e.reports[a], e.reports[b]
		return cmp.Or(first[x.used]-first[y.used], first[x.synced]-first[y.synced], x.self.index-y.self.index)
	})].self.index
}
