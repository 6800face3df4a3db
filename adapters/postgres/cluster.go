package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/pgurl"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/postgres/internal/wire"
	"github.com/repokit/repokit/contracts"
)

const (
	// searchPatience is how long a search for a missing primary may hold up the calls that a standby could serve.
	searchPatience = 250 * time.Millisecond
	// standbyTrust is how long that search passes over a standby, before it asks whether it has been promoted.
	standbyTrust = time.Second
)

// isKind reports whether a server is what target_session_attrs asks for. lib/pq has such a test, but does not take a standby for read-only.
func isKind(r pgsession.Rank, kind pq.TargetSessionAttrs) bool {
	switch kind {
	case pq.TargetSessionAttrsReadWrite:
		return r == pgsession.WritablePrimary
	case pq.TargetSessionAttrsReadOnly:
		return r != pgsession.WritablePrimary
	case pq.TargetSessionAttrsPrimary:
		return r != pgsession.Standby
	case pq.TargetSessionAttrsStandby:
		return r == pgsession.Standby
	}
	return true
}

// host is one of the servers that a URL names.
type host struct {
	pq.Config
	release func() // frees what the configuration holds
	// refusesDirect means that it is a pooler that has refused one of [pgurl.Settings.Direct].
	refusesDirect atomic.Bool
	// standbyAt is when it last said that it is a standby.
	standbyAt atomic.Pointer[time.Time]
}

func (h *host) recentlyStandby() bool {
	at := h.standbyAt.Load()
	return at != nil && time.Since(*at) < standbyTrust
}

// cluster connects to the servers that a URL names. So that a read sees every
// write that was acknowledged before it, two rules hold for a connection:
//
//   - It is used only while its host is the one last chosen, unless the URL asks to spread the load.
//   - Where the cluster does the choosing, it is used on a standby only until a primary has been seen.
type cluster struct {
	settings *pgurl.Settings
	hosts    []*host
	// wanted is the kind of server that the URL asks for, if any.
	wanted pq.TargetSessionAttrs
	// chooses means that the URL names several hosts, and does not say which kind it wants.
	chooses bool

	// first is the host to try first, so that a dead one costs its timeout once.
	first atomic.Int64
	// chosen is the host of the newest connection.
	chosen     atomic.Pointer[host]
	sawPrimary atomic.Bool

	mu       sync.Mutex
	search   context.Context // nil unless one is running; it ends when it is no longer worth waiting for
	searches sync.WaitGroup
	closed   context.Context
	stop     context.CancelFunc
}

func newCluster(text string) (*cluster, error) {
	settings, config, err := parse(text)
	if err != nil {
		return nil, err
	}
	c := &cluster{
		settings: settings,
		wanted:   pq.TargetSessionAttrs(settings.Target),
		chooses:  len(settings.Hosts) > 1 && settings.Target == "",
	}
	for _, address := range settings.Hosts {
		h := new(host)
		h.Config, h.release = configureHost(config, settings, address)
		c.hosts = append(c.hosts, h)
	}
	c.closed, c.stop = context.WithCancel(context.Background())
	return c, nil
}

// database returns the cluster as the shared store sees it.
func (c *cluster) database() sqlstore.Database {
	db := pgsession.Database(c.settings.Pool, func(ctx context.Context) (*pgsession.Session, error) {
		s, err := c.connect(ctx)
		return s, c.settings.Secrets.Hide(err)
	})
	db.Cleanup, db.Join = c.close, join
	return db
}

func (c *cluster) close() error {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.searches.Wait()
	for _, h := range c.hosts {
		h.release()
	}
	return nil
}

func (c *cluster) connect(ctx context.Context) (s *pgsession.Session, err error) {
	kind := c.wanted
	if kind == pq.TargetSessionAttrsPreferStandby {
		if s, err = c.best(ctx, pq.TargetSessionAttrsStandby); err == nil || ctx.Err() != nil {
			return s, err
		}
		kind = pq.TargetSessionAttrsAny
	}
	return c.best(ctx, kind)
}

// best connects to the first host of a kind or, if the cluster chooses, to the one of the highest rank.
func (c *cluster) best(ctx context.Context, kind pq.TargetSessionAttrs) (*pgsession.Session, error) {
	first := int(c.first.Load())
	if c.settings.RandomHosts {
		first = rand.N(len(c.hosts))
	}
	var best *pgsession.Session
	var bestAt int
	var failures []error
	for i := 0; i < len(c.hosts) && ctx.Err() == nil; i++ {
		at := (first + i) % len(c.hosts)
		s, err := c.connectTo(ctx, c.hosts[at], kind)
		if err != nil {
			c.first.CompareAndSwap(int64(at), int64((at+1)%len(c.hosts)))
			if refusal := refusedOption(err); refusal != nil && best == nil {
				return nil, refusal
			}
			if errors.Is(err, pq.ErrSSLNotSupported) {
				err = fmt.Errorf("%w; to do without TLS, as on a local server, give sslmode=disable", err)
			}
			failures = append(failures, fmt.Errorf("connect to %s:%d: %w", c.hosts[at].Host, c.hosts[at].Port, err))
			continue
		}
		if best == nil || s.Rank() > best.Rank() {
			best, bestAt, s = s, at, best
		}
		if s != nil {
			s.Close(true)
		}
		if !c.chooses || best.Rank() == pgsession.WritablePrimary {
			break
		}
	}
	if best == nil {
		return nil, unreachable(errors.Join(append(failures, ctx.Err())...))
	}
	c.first.Store(int64(bestAt))
	c.chosen.Store(c.hosts[bestAt])
	return best, nil
}

// refusedOption returns ErrInvalid if the server would not connect because of a setting in the URL.
func refusedOption(err error) error {
	if errors.Is(err, contracts.ErrInvalid) {
		return err
	}
	cause, ok := errors.AsType[*pq.Error](err)
	if !ok {
		return nil
	}
	e, _ := wire.ServerError(cause)
	return pgdialect.RefusedSetting(e, cause)
}

// connectTo opens a session, unless the host is not to be used.
func (c *cluster) connectTo(ctx context.Context, h *host, kind pq.TargetSessionAttrs) (*pgsession.Session, error) {
	opts := pgsession.Options{
		Placement: hostPlacement{c, h}, Pooled: c.settings.Pooled, PingTimeout: c.settings.PingTimeout,
		Connect: func(ctx context.Context) (pgsession.Link, error) {
			return c.dial(ctx, h, func(*dialedConn) error { return nil })
		},
	}
	var s *pgsession.Session
	_, err := c.dial(ctx, h, func(conn *dialedConn) error {
		if err := c.checkSchema(ctx, conn); err != nil {
			return err
		}
		s = pgsession.New(conn, opts)
		if conn.wire != nil {
			conn.wire.Attach(s.Notice)
		}
		return s.SetUp()
	})
	if err != nil {
		return nil, err
	}
	if !isKind(s.Rank(), kind) {
		s.Close(true)
		return nil, fmt.Errorf("the server is not what target_session_attrs asks for: %s", kind)
	}
	return s, nil
}

// hostPlacement applies the cluster's rules to a session on one of its hosts.
type hostPlacement struct {
	cluster *cluster
	host    *host
}

func (p hostPlacement) Admits(r pgsession.Rank, _ bool) bool {
	if r == pgsession.Standby {
		p.host.standbyAt.Store(new(time.Now()))
	} else {
		p.cluster.sawPrimary.Store(true)
	}
	return r != pgsession.Standby || !p.cluster.chooses || !p.cluster.sawPrimary.Load()
}

func (p hostPlacement) Superseded(r pgsession.Rank) bool {
	c := p.cluster
	awaitsPrimary := c.chooses && r == pgsession.Standby
	if awaitsPrimary && !c.sawPrimary.Load() {
		<-c.searchPrimary().Done()
	}
	return awaitsPrimary && c.sawPrimary.Load() || !c.settings.RandomHosts && c.chosen.Load() != p.host
}

// searchPrimary tries the hosts that may be the primary, unless that is under way. The search goes
// on in the background, since a host may be silent. The result ends once it is not worth waiting for.
func (c *cluster) searchPrimary() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.search != nil {
		return c.search
	}
	search, done := context.WithTimeout(c.closed, searchPatience)
	c.search = search
	if c.closed.Err() != nil {
		done()
		return search
	}
	c.searches.Go(func() {
		defer done()
		for _, h := range c.hosts {
			if h.recentlyStandby() || c.sawPrimary.Load() {
				continue
			}
			if s, err := c.connectTo(c.closed, h, pq.TargetSessionAttrsAny); err == nil {
				s.Close(true) // the cluster has noted its rank
			}
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.search = nil
	})
	return search
}
