//go:build unix

package faults

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestKeyedPaymentsAreAppliedExactlyOnceUnderEveryFault(t *testing.T) {
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		requireExactlyOnce(t, startPostgresReplicas(t), []string{"by URL", "on lib-pq", "on pgx", "by URL"}[:count(3, 4)])
	})
	eachMySQL(t, withoutSync, func(t *testing.T, server backend) {
		requireExactlyOnce(t, lone{t, server}, []string{"by URL", "on go-sql-driver", "by URL", "on go-sql-driver"}[:count(2, 4)])
	})
}

// requireExactlyOnce runs one client process on each of the connectors.
func requireExactlyOnce(t *testing.T, servers replicas, connectors []string) {
	tillOn(t, byURL, servers.url()).reset(t, sharedTabs)
	o, seeds := &ordeal{servers: servers}, random(t)

	mishaps, failovers := []mishap{cut, kill, crash}, 0
	if _, ok := servers.(replicated); ok {
		mishaps, failovers = append(mishaps, failover), count(1, 3)
	}
	var all []outage
	for _, from := range []proxy.Side{proxy.Client, proxy.Server} {
		all = slices.Concat(all, slices.Repeat([]outage{{crash, from}}, count(1, 10)), slices.Repeat([]outage{{failover, from}}, failovers))
	}
	outages := make([][]outage, len(connectors))
	for i, one := range shuffled(seeds, all) {
		outages[i%len(connectors)] = append(outages[i%len(connectors)], one)
	}

	// The clients rehearse one at a time, so that they do not wait for each other, and then run together.
	clients := make([]*client, len(connectors))
	var rehearsed, running sync.WaitGroup
	var alone sync.Mutex
	rehearsed.Add(len(connectors))
	for i, connector := range connectors {
		c := &client{ordeal: o, random: rand.New(rand.NewPCG(seeds.Uint64(), 0)), met: map[mishap]int{}, doubts: map[mishap][]answer{}}
		url, primary := servers.route()
		clients[i], c.primary = c, primary
		running.Go(func() {
			t.Run(fmt.Sprint("client ", i, " ", connector), func(t *testing.T) {
				func() {
					defer rehearsed.Done()
					alone.Lock()
					defer alone.Unlock()
					c.payer = startPayer(t, fmt.Sprint("client", i), connector, url)
					c.rehearse(outages[i])
				}()
				rehearsed.Wait()
				c.run(count(150, 10_000))
			})
		})
	}
	running.Wait()
	require.False(t, t.Failed())

	var answers []answer
	messages := 0
	for _, c := range clients {
		answers, messages = append(answers, c.answers...), messages+c.messages
	}
	books := tillOn(t, byURL, servers.url()).books(t)
	outcomes := books.audit(t, o.payments(), answers)
	require.Positive(t, outcomes[repeated])

	var figures []string
	for _, m := range mishaps {
		met, applied := 0, map[bool]int{}
		for _, c := range clients {
			met += c.met[m]
			for _, a := range c.doubts[m] {
				applied[books.storedBy(a)]++
			}
		}
		require.Len(t, applied, 2, "commits that a %s left in doubt must have gone each way", m)
		figures = append(figures, fmt.Sprintf("%s %d (%d, %d)", m, met, applied[true], applied[false]))
	}
	achieved(t, "%d payments by %d processes, cut at %s %d messages; calls: %s; mishaps (commits in doubt that were stored, and not): %s",
		o.payments(), len(clients), map[bool]string{true: "each of", false: "some of"}[full], messages, describeKeyed(outcomes), strings.Join(figures, ", "))
}

func describeKeyed(outcomes map[outcome]int) string {
	return fmt.Sprintf("%d acknowledged, %d repeated, %d refused, %d killed", outcomes[stored], outcomes[repeated], outcomes[notStored], outcomes[unknown])
}

// Two lines of payers share the file, and are given the same payments.
func TestKilledPayersOnSQLiteApplyEachPaymentOnce(t *testing.T) {
	t.Parallel()
	const ordersPerKill = 10
	url, kills := storetest.SQLite(t), count(4, 200)
	tillOn(t, byURL, url).reset(t, sharedTabs)
	payers := make([]*payer, 2)
	t.Run("payers", func(t *testing.T) {
		for i := range payers {
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				p, choices, names := startPayer(t, fmt.Sprint("payer", i), "by URL", url), random(t), formNames()
				payers[i] = p
				for n := 1; n <= kills*ordersPerKill; n++ {
					p.order(order{Payment: n, Form: names[choices.IntN(len(names))], Tab: n % sharedTabs})
					if n%ordersPerKill == 0 {
						p.await(ordersPerKill - 1 - choices.IntN(3))
						time.Sleep(time.Duration(choices.Int64N(int64(time.Millisecond))))
						p.kill()
						p.start()
						p.await(0)
					}
				}
				p.worker.stop()
			})
		}
	})
	require.False(t, t.Failed())

	books, answers := tillOn(t, byURL, url).books(t), slices.Concat(payers[0].answers, payers[1].answers)
	outcomes, survived := books.audit(t, kills*ordersPerKill, answers), 0
	for _, a := range answers {
		if a.Outcome == unknown && books.storedBy(a) {
			survived++
		}
	}
	require.GreaterOrEqual(t, survived, count(0, 1), "no kill fell between a commit and its answer")
	achieved(t, "%d payments, %d kills; calls: %s (%d of those stored)", kills*ordersPerKill, kills*len(payers), describeKeyed(outcomes), survived)
}
