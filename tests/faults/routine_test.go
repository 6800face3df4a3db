//go:build unix

package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/tests/internal/proxy"
)

// mostTries bounds the payments that are made to see one thing happen.
const mostTries = 50

// routine is one form of payment, made through a proxy with no fault. Its messages depend on what its connection
// has done before: a new one has to prepare statements, and an old one may have other settings.
type routine struct {
	t     *testing.T
	proxy func() *proxy.Proxy
	pay   func()
	usual proxy.Trace // its messages on a connection that has done nothing else, once they stay the same
}

func learnRoutine(t *testing.T, relay func() *proxy.Proxy, pay func()) *routine {
	r := &routine{t: t, proxy: relay, pay: pay}
	relay().Sever()
	for tries := 0; ; tries++ {
		require.Less(t, tries, mostTries, "no two payments in a row are alike")
		trace := r.trace()
		if trace.String() == r.usual.String() {
			return r
		}
		r.usual = trace
	}
}

func (r *routine) trace() proxy.Trace {
	relay := r.proxy()
	relay.Arm()
	r.pay()
	return relay.Trace()
}

// warmUp pays until a payment has the usual messages, so that the next is likely to have them too.
// That may take until a failover has ended, since a commit has fewer messages while there is no standby.
func (r *routine) warmUp() {
	const triesPerConnection = 4
	for tries, began := 1, time.Now(); ; tries++ {
		trace := r.trace()
		if trace.String() == r.usual.String() {
			return
		}
		require.Less(r.t, time.Since(began), patience, "the messages are %v, and no longer %v", trace, r.usual)
		if tries%triesPerConnection == 0 {
			r.proxy().Sever()
			time.Sleep(breather)
		}
	}
}
