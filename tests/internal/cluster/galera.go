//go:build unix

package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Node is a node of a Galera cluster.
type Node struct{ *MySQL }

// Galera starts a cluster of that many MariaDB servers. It drops a silent node after about 3 seconds, half of the usual time.
func Galera(t testing.TB, size int) []Node {
	t.Helper()
	bin := mariaDBBin(t)
	provider := "/usr/lib/galera/libgalera_smm.so"
	if path := os.Getenv("REPOKIT_GALERA_PROVIDER"); path != "" {
		provider = path
	}
	require.FileExists(t, provider, "`make soak` installs Galera; REPOKIT_GALERA_PROVIDER names another copy")

	nodes, peers := make([]Node, size), make([]string, size)
	for i := range nodes {
		nodes[i], peers[i] = Node{newMySQL(t, bin)}, address(freePort(t))
	}
	for i, n := range nodes {
		n.install()
		n.flags = append(n.flags,
			"--binlog-format=ROW", "--innodb-autoinc-lock-mode=2", "--wsrep-on=ON", "--wsrep-provider="+provider,
			"--wsrep-node-name=node"+strconv.Itoa(i), "--wsrep-node-address="+peers[i], "--wsrep-cluster-address=gcomm://"+strings.Join(peers, ","),
			"--wsrep-sst-method=rsync", "--wsrep-sst-receive-address="+address(freePort(t)),
			fmt.Sprintf("--wsrep-provider-options=gmcast.listen_addr=tcp://%s;ist.recv_addr=%s;ist.recv_bind=%[2]s;gcache.size=32M;"+
				"evs.keepalive_period=PT0.3S;evs.suspect_timeout=PT3S;evs.inactive_timeout=PT6S;gmcast.time_wait=PT1S", peers[i], address(freePort(t))))
		if i > 0 {
			n.Rejoin()
			continue
		}
		n.Resume("--wsrep-new-cluster")
		n.flags = n.flags[:len(n.flags)-1]
		n.AwaitSynced()
	}
	return nodes
}

// GaleraURL names root, the hosts of some nodes in the given order, and a database. Further options start with "&".
func GaleraURL(database string, nodes ...Node) string {
	hosts := make([]string, len(nodes))
	for i, n := range nodes {
		hosts[i] = n.Address()
	}
	return "mysql://root@" + strings.Join(hosts, ",") + "/" + database + "?timeout=5s"
}

// Rejoin starts a node that has ended, and returns once it has caught up.
func (n Node) Rejoin() {
	n.t.Helper()
	n.Resume()
	n.AwaitSynced()
}

// Forget makes a node that has ended ask for all of the data when it joins, and not only for what it has missed.
func (n Node) Forget() { require.NoError(n.t, os.Remove(filepath.Join(n.dir, "data", "grastate.dat"))) }

// Isolate cuts a node off from the others, but not from its clients, or ends that.
func (n Node) Isolate(cut bool) {
	n.t.Helper()
	n.Exec(fmt.Sprintf("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=%d'", map[bool]int{true: 1}[cut]))
}

// AwaitStatus returns once one of the node's status variables has a value.
func (n Node) AwaitStatus(name, value string) {
	n.t.Helper()
	require.Eventually(n.t, func() bool { return n.Status(name) == value }, patience, poll, "%s is not %s", name, value)
}

// AwaitSynced returns once the node is a full member of a cluster that has a quorum.
func (n Node) AwaitSynced() {
	n.t.Helper()
	n.AwaitStatus("wsrep_cluster_status", "Primary")
	n.AwaitStatus("wsrep_local_state_comment", "Synced")
	n.AwaitStatus("wsrep_ready", "ON")
}

// Status returns one of the node's status variables, or "" if the node does not answer.
func (n Node) Status(name string) (value string) {
	db := n.connect()
	defer func() { require.NoError(n.t, db.Close()) }()
	_ = db.QueryRowContext(n.t.Context(), "SHOW GLOBAL STATUS LIKE '"+name+"'").Scan(&name, &value)
	return value
}
