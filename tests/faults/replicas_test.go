//go:build unix

package faults

import (
	"sync/atomic"
	"testing"

	"github.com/repokit/repokit/tests/internal/cluster"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// replicas are a primary of any database, which may have a synchronous standby.
// Only the function that route returns may be called while another method runs.
type replicas interface {
	// url leads straight to the present primary.
	url() string
	// route returns a new URL that leads to all servers through proxies, and a way to get the present primary's.
	route() (url string, primary func() *proxy.Proxy)
	// crash ends the primary without a shutdown.
	crash()
	// restart brings the crashed primary back.
	restart()
}

// replicated are replicas that have the standby.
type replicated interface {
	// failOver promotes the standby of a crashed primary, and gives it a standby of its own.
	failOver()
}

// lone is a server that has no standby.
type lone struct {
	t      *testing.T
	server backend
}

func (r lone) url() string { return r.server.URL() }
func (r lone) crash()      { r.server.Kill() }
func (r lone) restart()    { r.server.Resume() }

func (r lone) route() (string, func() *proxy.Proxy) {
	own, url := proxy.Before(r.t, r.url())
	return url, func() *proxy.Proxy { return own }
}

// replicating are settings under which a standby soon finds its primary again, and all that it has missed.
var replicating = []string{"fsync=off", "wal_retrieve_retry_interval=50ms", "wal_keep_size=256MB"}

// postgresReplicas has two places for servers. A new standby takes that of the old primary.
type postgresReplicas struct {
	t       *testing.T
	servers [2]*cluster.Server
	proxies [2][]*proxy.Proxy
	primary atomic.Int32
	crashes int
}

func startPostgresReplicas(t *testing.T) *postgresReplicas {
	primary := cluster.Start(t, replicating...)
	return &postgresReplicas{t: t, servers: [2]*cluster.Server{primary, primary.Standby()}}
}

func (r *postgresReplicas) url() string { return r.servers[r.primary.Load()].URL() }

func (r *postgresReplicas) route() (string, func() *proxy.Proxy) {
	var own [2]*proxy.Proxy
	for place, server := range r.servers {
		own[place] = proxy.Start(r.t, server.Address())
		r.proxies[place] = append(r.proxies[place], own[place])
	}
	return hostList(r.t, own[0], own[1]), func() *proxy.Proxy { return own[r.primary.Load()] }
}

func (r *postgresReplicas) crash() {
	primary := r.servers[r.primary.Load()]
	[]func(){primary.Kill, primary.Abort}[r.crashes%2]()
	r.crashes++
}

func (r *postgresReplicas) restart() { r.servers[r.primary.Load()].Resume() }

func (r *postgresReplicas) failOver() {
	vacant := r.primary.Load()
	promoted := r.servers[1-vacant]
	promoted.Promote()
	r.primary.Store(1 - vacant)
	r.servers[vacant] = promoted.Standby()
	for _, p := range r.proxies[vacant] {
		p.Redirect(r.servers[vacant].Address())
	}
}
