//go:build unix && soak

package galera

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// mishap befalls one node. It is over when the cluster has dropped the node, and mended when the node has caught up.
type mishap struct {
	name         string
	strike, mend func(cluster.Node)
}

var (
	kill = mishap{"killed", cluster.Node.Kill, cluster.Node.Rejoin}
	stop = mishap{"shut down", cluster.Node.Stop, cluster.Node.Rejoin}
	wipe = mishap{"killed and rebuilt from a donor", cluster.Node.Kill, func(n cluster.Node) {
		n.Forget()
		n.Rejoin()
	}}
	isolate = mishap{"cut off", func(n cluster.Node) { n.Isolate(true) }, func(n cluster.Node) { n.Isolate(false) }}
	freeze  = mishap{"frozen", cluster.Node.Freeze, cluster.Node.Thaw}
)

func (s site) strike(m mishap, node int) {
	m.strike(s.nodes[node])
	s.nodes[(node+1)%3].AwaitStatus("wsrep_cluster_size", "2")
}

func (s site) mend(m mishap, node int) {
	m.mend(s.nodes[node])
	s.nodes[(node+1)%3].AwaitStatus("wsrep_cluster_size", "3")
	s.awaitWhole()
}

func (s site) awaitWhole() {
	for _, n := range slices.Backward(slices.Concat(s.nodes, s.nodes)) { // a node that was frozen may at first seem well
		n.AwaitStatus("wsrep_cluster_size", "3")
		n.AwaitSynced()
	}
}

func processesMoveTogetherAndPayExactlyOnce(t *testing.T, s site) {
	first := open(t, s.url(0))
	first.openAccounts(t)
	require.NoError(t, first.Close())
	workers := make([]*worker, 4)
	for i := range workers {
		workers[i] = startWorker(t, s.url(i+1), fmt.Sprint("payer", i))
	}
	room := int64(0)
	agree := func() int {
		t.Helper()
		node := agreedNode(t, workers)
		room++
		requireOneOfTenBookers(t, s, room, node)
		return node
	}

	type event struct {
		mishap
		offset int // from the node in use
	}
	events, choices := []event{{kill, 0}, {isolate, 0}, {freeze, 0}, {isolate, 1}}, rand.New(rand.NewPCG(*seed, 0))
	if *counts == "full" {
		events = append(events, event{wipe, 0}, event{kill, 1}, event{stop, 0}, event{stop, 2})
	}
	for range count(0, 8) {
		events = append(events, event{[]mishap{kill, kill, stop, isolate, freeze}[choices.IntN(5)], max(0, choices.IntN(4)-1)})
	}
	inUse := agree()
	for _, e := range events {
		node, start := (inUse+e.offset)%3, time.Now()
		s.strike(e.mishap, node)
		next := agreedNode(t, workers)
		t.Logf("node %d is %s while node %d is in use: all pay on node %d after %.1f s", node, e.name, inUse, next, time.Since(start).Seconds())
		require.NotEqual(t, node, next)
		require.True(t, node == inUse || next == inUse, "they have moved without need")
		inUse = next
		s.mend(e.mishap, node)
		require.Equal(t, inUse, agree(), "they have moved when a node came back")
	}
	for range count(0, 1) { // no node has a quorum
		for _, n := range s.nodes[:2] {
			n.Isolate(true)
		}
		s.nodes[2].AwaitStatus("wsrep_cluster_status", "non-Primary")
		for _, n := range s.nodes[:2] {
			n.Isolate(false)
		}
		s.awaitWhole()
		agree()
	}

	var answers []answer
	for _, w := range workers {
		answers = append(answers, w.stop(t)...)
	}
	for node := range s.nodes {
		audit(t, open(t, s.urlOf(node)), answers)
	}
}

// agreedNode waits until each worker has made a few more payments, and returns the node on which all have made their last.
func agreedNode(t *testing.T, workers []*worker) int {
	t.Helper()
	var nodes []int
	for _, w := range workers {
		from := len(w.heard())
		w.await(t, func(all []answer) bool {
			paid := slices.DeleteFunc(slices.Clone(all[from:]), func(a answer) bool { return a.Error != "" })
			if len(paid) >= 3 {
				nodes = append(nodes, paid[2].Node)
			}
			return len(paid) >= 3
		})
	}
	require.Len(t, slices.Compact(slices.Clone(nodes)), 1, "the workers use the nodes %v", nodes)
	return nodes[0]
}

// requireOneOfTenBookers starts ten stores at once, with the hosts in every order.
func requireOneOfTenBookers(t *testing.T, s site, room int64, node int) {
	t.Helper()
	var opened, done sync.WaitGroup
	results := make([]error, 10)
	opened.Add(len(results))
	for i := range results {
		done.Go(func() {
			shop, err := openShop(t.Context(), s.url(i))
			opened.Done()
			if results[i] = err; err != nil {
				return
			}
			opened.Wait()
			results[i] = shop.book(t.Context(), room, func() { time.Sleep(breather) })
			used, err := shop.node(t.Context())
			assert.NoError(t, err)
			assert.Equal(t, node, used, "a newcomer uses another node")
			assert.NoError(t, shop.Close())
		})
	}
	done.Wait()
	require.ElementsMatch(t, append(slices.Repeat([]string{errTaken.Error()}, 9), "<nil>"), texts(results))
}

func texts(errs []error) (all []string) {
	for _, err := range errs {
		all = append(all, fmt.Sprint(err))
	}
	return all
}

// audit requires that exactly the acknowledged calls are stored, that the balances follow from them, and that no room is booked twice.
func audit(t *testing.T, s shop, answers []answer) {
	t.Helper()
	var acknowledged, stored []string
	for _, a := range answers {
		if a.Error == "" {
			acknowledged = append(acknowledged, a.Call)
		}
	}
	moved := map[int64]int64{}
	for order, err := range s.transfers.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		stored = append(stored, order.Call)
		moved[order.Payer] -= order.Cents
		moved[order.Payee] += order.Cents
	}
	slices.Sort(acknowledged)
	slices.Sort(stored)
	require.Equal(t, acknowledged, stored)
	for a, err := range s.accounts.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		require.Equal(t, openingBalance+moved[a.ID], a.Balance)
	}
	total, err := repokit.Sum[int64](t.Context(), s.accounts, "balance", query.Filter{})
	require.NoError(t, err)
	require.EqualValues(t, accounts*openingBalance, total)
	bookings, err := repokit.Select[int](t.Context(), s.Store, "SELECT COUNT(*) FROM booking GROUP BY room")
	require.NoError(t, err)
	require.LessOrEqual(t, slices.Max(append(bookings, 0)), 1, "a room is booked twice")
	t.Logf("%d transfers, %d refused calls and %d rooms are as the callers were told", len(stored), len(answers)-len(stored), len(bookings))
}

// The first store's looks at the nodes are held up, as they are in a process that is paused, so that only its fence can stop its commit.
func aTransactionCannotCommitOnANodeThatWasLeft(t *testing.T, s site) {
	for room, leave := range []func(node int, meanwhile func()){
		func(node int, meanwhile func()) { // the node is cut off, and comes back
			s.strike(isolate, node)
			meanwhile()
			s.mend(isolate, node)
		},
		func(node int, meanwhile func()) { // the claims are lost, and a newcomer finds a better node
			for _, n := range s.nodes {
				n.Exec(`BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR 1094 BEGIN END; -- it has ended by itself
					FOR p IN (SELECT ID FROM information_schema.PROCESSLIST WHERE DB IS NULL AND USER = 'root' AND HOST LIKE '%:%')
					DO EXECUTE IMMEDIATE CONCAT('KILL ', p.ID); END FOR; END`)
			}
			s.nodes[node].Exec("SET GLOBAL wsrep_desync = ON")
			s.nodes[node].AwaitStatus("wsrep_local_state_comment", "Donor/Desynced")
			meanwhile()
			s.nodes[node].Exec("SET GLOBAL wsrep_desync = OFF")
			s.awaitWhole()
		},
	} {
		var gate sync.RWMutex
		url := s.url(0)
		for _, n := range s.nodes {
			url = strings.Replace(url, n.Address(), relay(t, n.Address, func(_, _ net.Conn, message []byte) bool {
				if bytes.Contains(message, []byte("SELECT @@read_only")) { // each look starts so
					gate.RLock()
					defer gate.RUnlock()
				}
				return false
			}), 1)
		}
		paused := open(t, url)
		node, resume := paused.mustNode(t), sync.OnceFunc(gate.Unlock)
		attempts := 0
		err := paused.book(t.Context(), int64(room), func() {
			if attempts++; attempts > 1 {
				return
			}
			gate.Lock()
			leave(node, func() {
				other := open(t, s.url(1))
				require.NotEqual(t, node, other.mustNode(t))
				require.NoError(t, other.book(t.Context(), int64(room), func() {}))
				require.NoError(t, other.Close())
			})
			time.AfterFunc(time.Second, resume) // the next attempt needs a node
		})
		resume()
		t.Log("the paused booker is told:", err)
		assert.True(t, errors.Is(err, errTaken) || isRefusal(err), err)
		require.NoError(t, paused.Close())
		there := open(t, s.urlOf(node))
		assert.Equal(t, 1, there.booked(t, int64(room)))
		require.NoError(t, there.Close())
	}
}
