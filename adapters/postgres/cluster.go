package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"sync/atomic"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// cluster connects to the servers that a URL names.
type cluster struct {
	hosts []pq.Config
	// discreet means that the password is among the URL's options, so any other may be a piece of it.
	discreet bool
	// first is the host to try first, so that a dead one costs its timeout once.
	first atomic.Int64
	// sawPrimary ends the falling back on a standby, whose answers may be older than acknowledged writes.
	sawPrimary atomic.Bool
}

func newCluster(config pq.Config) *cluster {
	others := config.Multi
	config.Multi = nil
	c := &cluster{hosts: []pq.Config{config}}
	for _, other := range others {
		config.Host, config.Hostaddr, config.Port = other.Host, other.Hostaddr, other.Port
		c.hosts = append(c.hosts, config)
	}
	return c
}

// wanted returns the kinds of server to look for, best first.
func (c *cluster) wanted() []pq.TargetSessionAttrs {
	switch asked := c.hosts[0].TargetSessionAttrs; {
	case asked == pq.TargetSessionAttrsPreferStandby:
		return []pq.TargetSessionAttrs{pq.TargetSessionAttrsStandby, pq.TargetSessionAttrsAny}
	case asked != "" || len(c.hosts) == 1:
		return []pq.TargetSessionAttrs{asked}
	case c.sawPrimary.Load():
		return []pq.TargetSessionAttrs{pq.TargetSessionAttrsReadWrite}
	}
	return []pq.TargetSessionAttrs{pq.TargetSessionAttrsReadWrite, pq.TargetSessionAttrsAny}
}

func (c *cluster) connect(ctx context.Context) (sqlconn.Backend, error) {
	first := int(c.first.Load())
	if c.hosts[0].LoadBalanceHosts == pq.LoadBalanceHostsRandom {
		first = rand.N(len(c.hosts))
	}
	var failures []error
	for _, kind := range c.wanted() {
		failures = failures[:0]
		for i := range c.hosts {
			at := (first + i) % len(c.hosts)
			host := c.hosts[at]
			host.TargetSessionAttrs = kind
			s, err := connectTo(ctx, host)
			if err == nil {
				c.first.Store(int64(at))
				if kind == pq.TargetSessionAttrsReadWrite {
					c.sawPrimary.Store(true)
				}
				return s, nil
			}
			c.first.CompareAndSwap(int64(at), int64((at+1)%len(c.hosts)))
			if refusal := refusedOption(err, c.discreet); refusal != nil || ctx.Err() != nil {
				return nil, errors.Join(refusal, ctx.Err())
			}
			failures = append(failures, fmt.Errorf("connect to %s:%d: %w", host.Host, host.Port, err))
		}
	}
	return nil, unreachable(errors.Join(failures...))
}

// connectTo opens a session, and sets it up unless others share it.
func connectTo(ctx context.Context, host pq.Config) (*session, error) {
	s := &session{}
	var err error
	if s.line, err = dial(ctx, host, s.setUp); err != nil {
		return nil, err
	}
	host.TargetSessionAttrs = pq.TargetSessionAttrsAny
	s.sideLine = func(ctx context.Context) (line, error) {
		return dial(ctx, host, func(conn sqlconn.Driver) error {
			if s.stateless {
				return nil
			}
			// A role that the URL sets may not see the sessions of the user who logged in.
			_, err := conn.ExecContext(context.Background(), "SET ROLE NONE", nil)
			return err
		})
	}
	return s, nil
}

func (s *session) setUp(conn sqlconn.Driver) error {
	row, err := queryRow(conn, identity)
	if err != nil {
		return err
	}
	s.identify(row)
	if conn, ok := conn.(driver.Conn); ok {
		pq.SetNoticeHandler(conn, func(notice *pq.Error) { s.unconfirmed = s.unconfirmed || notice.Routine == "SyncRepWaitForLSN" })
	}
	// A pooler makes up the process ID that it announces, which lib/pq keeps to itself.
	announced := reflect.Indirect(reflect.ValueOf(conn)).FieldByName("pid")
	if s.stateless = !announced.CanInt() || announced.Int() != sqlconn.Int(row[0]); s.stateless {
		return nil
	}
	_, err = conn.ExecContext(context.Background(), "SET default_transaction_isolation = 'read committed'; SET "+exactFloats, nil)
	return err
}
