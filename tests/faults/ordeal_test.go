//go:build unix

package faults

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/tests/internal/proxy"
)

// mishap is what happens to a payment at one of its messages. For any but a cut the proxy
// falls silent there, which holds the payment until the mishap has come. Other clients meet
// a crash or a failover wherever they are.
type mishap string

const (
	cut      mishap = "cut"
	kill     mishap = "kill" // of the client
	crash    mishap = "crash"
	failover mishap = "failover"
)

// step is one mishap at one message of one form of payment.
type step struct {
	mishap  mishap
	fault   proxy.Fault
	form    string
	routine *routine
}

// inDoubt reports whether the client has sent its commit by then.
func (s step) inDoubt() bool {
	return s.fault.Trip() == s.routine.usual.LoseLast(proxy.Client, proxy.Silence).Trip()
}

// outage is a crash or a failover that comes while a commit, or else its answer, is on its way.
type outage struct {
	mishap mishap
	from   proxy.Side
}

// ordeal is one run of payments, by several clients on one pair of servers.
type ordeal struct {
	servers   replicas
	oneOutage sync.Mutex
	orders    atomic.Int64
}

const (
	sharedTabs = 100 // enough that none grows long
	// Of this many orders one is for the same payment as the one before, which another client is likely still making.
	ordersPerRival = 10
)

func paymentOf(orders int64) int { return int(orders - orders/ordersPerRival) }

func (o *ordeal) payments() int { return paymentOf(o.orders.Load()) }

func (o *ordeal) next(form string) order {
	n := paymentOf(o.orders.Add(1))
	return order{Payment: n, Form: form, Tab: n % sharedTabs}
}

// client is a payer, with the mishaps that it must meet.
type client struct {
	*ordeal
	*payer
	primary func() *proxy.Proxy
	random  *rand.Rand

	plan     []step
	messages int                 // of all forms
	met      map[mishap]int      // at any message, planned or not
	doubts   map[mishap][]answer // to the calls that met one with their commit in doubt
}

// pay makes one payment with no mishap of its own.
func (c *client) pay(form string) {
	c.order(c.next(form))
	c.await(0)
}

// rehearse plans, for each form, a cut before and after every message, kills at some,
// and a share of the outages. At short counts it leaves out most messages but the commit's.
func (c *client) rehearse(outages []outage) {
	names := shuffled(c.random, formNames())
	for i, form := range names {
		r := learnRoutine(c.t, c.primary, func() { c.pay(form) })
		trace := r.usual
		c.messages += len(trace)

		var steps []step
		add := func(m mishap, faults ...proxy.Fault) {
			for _, fault := range faults {
				if m == cut {
					fault.Way = []proxy.Way{proxy.Close, proxy.Reset}[c.random.IntN(2)]
				}
				steps = append(steps, step{m, fault, form, r})
			}
		}
		commit := []proxy.Fault{trace.LoseLast(proxy.Client, proxy.Silence), trace.LoseLast(proxy.Server, proxy.Silence)}
		anywhere := shuffled(c.random, trace.Cuts(proxy.Silence))
		add(cut, slices.Concat(commit, anywhere[:count(1, len(anywhere))])...)
		if full || i == 0 {
			add(kill, slices.Concat(commit, anywhere[:count(0, 8)])...)
		}
		for n := i; n < len(outages); n += len(names) {
			add(outages[n].mishap, trace.LoseLast(outages[n].from, proxy.Silence))
		}
		c.plan = append(c.plan, shuffled(c.random, steps)...)
	}
}

// run meets each mishap of the plan at its message, and then pays on, with a cut now and then, until there are that many payments.
func (c *client) run(payments int) {
	for _, s := range c.plan {
		for tries, met := 0, false; !met; tries++ {
			require.Less(c.t, tries, mostTries, "no %s came to %v", s.form, s.fault)
			s.routine.warmUp()
			met = c.try(s)
		}
	}
	for c.payments() < payments {
		if s := c.plan[c.random.IntN(len(c.plan))]; s.mishap == cut && c.random.IntN(4) == 0 {
			c.try(s)
		} else {
			c.pay(s.form)
		}
	}
	c.worker.stop()
}

// try makes one payment under a step, and reports whether the mishap came at the rehearsed message.
// It may not: a rival may have the key, a lock may be taken, or another's outage may come first.
func (c *client) try(s step) (onTarget bool) {
	if s.mishap == crash || s.mishap == failover {
		c.oneOutage.Lock()
		defer c.oneOutage.Unlock()
	}
	relay, first := c.primary(), len(c.answers)
	struck := relay.Arm(s.fault)
	c.order(c.next(s.form))
	came := c.awaitEvent(struck)
	onTarget = came && relay.Trace().UpTo(s.fault.At).String() == s.routine.usual.UpTo(s.fault.At).String()

	switch {
	case !came || s.mishap == cut:
		relay.Arm()
	case !onTarget:
		relay.Disarm()
	default:
		c.bringOn(s.mishap, relay)
	}
	c.await(0)

	if onTarget || came && s.mishap == cut {
		c.met[s.mishap]++
	}
	if onTarget && s.inDoubt() {
		c.doubts[s.mishap] = append(c.doubts[s.mishap], c.answers[first])
	}
	return onTarget
}

// bringOn makes a mishap befall the payment that the proxy holds.
func (c *client) bringOn(m mishap, relay *proxy.Proxy) {
	end, mend := c.servers.crash, c.servers.restart
	switch m {
	case kill:
		end, mend = c.kill, c.start
	case failover:
		mend = c.servers.(replicated).failOver
	}
	end()
	relay.Disarm()
	mend()
}
