package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

var tripsStudy = study{
	name:   "round-trips",
	title:  "Round trips on a warm connection",
	header: []string{"call", "round trips", "target"},
	run:    countTrips,
	only:   []string{postgres},
}

type batchSet = contracts.IBatchSet[Account, string]

// batchKinds are in an order in which each finds the rows that it needs.
var batchKinds = []struct {
	name  string
	queue func(batchSet, *Account) batchSet
}{
	{"Add", func(b batchSet, a *Account) batchSet { return b.Add(a) }},
	{"Update", func(b batchSet, a *Account) batchSet { return b.Update(a) }},
	{"Delete", func(b batchSet, a *Account) batchSet { return b.Delete(a) }},
	{"Upsert", func(b batchSet, a *Account) batchSet { a.Version = 0; return b.Upsert(a) }},
	{"Mutate", func(b batchSet, a *Account) batchSet { return b.Mutate(a.ID, deposit) }},
	{"DeleteByKey", func(b batchSet, a *Account) batchSet { return b.DeleteByKey(a.ID) }},
}

func countTrips(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	t, err := newTable(ctx, b, cfg.rows)
	if err != nil {
		return nil, err
	}
	p, r, err := openProxied(ctx, b)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	defer closeInto(&err, r)

	// The first pass warms the connection.
	for range 2 {
		if rows, err = tripsOfEachCall(ctx, t, r, p, cfg.batch); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// openProxied opens repokit on PostgreSQL, through a proxy that counts round trips. The caller closes both.
func openProxied(ctx context.Context, b *backend, opts ...repokit.Option) (*proxy, *repokitContender, error) {
	server, err := pgconn.ParseConfig(b.dsn)
	if err != nil {
		return nil, nil, err
	}
	proxied, err := url.Parse(b.url)
	if err != nil {
		return nil, nil, err
	}
	network, address := pgconn.NetworkAddress(server.Host, server.Port)
	p, err := startProxy(ctx, network, address)
	if err != nil {
		return nil, nil, err
	}
	options := proxied.Query()
	options.Del("host")
	options.Del("port")
	proxied.Host, proxied.RawQuery = p.Addr().String(), options.Encode()
	r, err := openRepokit(ctx, proxied.String(), opts...)
	if err != nil {
		return nil, nil, errors.Join(err, p.Close())
	}
	return p, r, nil
}

func tripsOfEachCall(ctx context.Context, t *table, r *repokitContender, p *proxy, batch int) (rows [][]string, err error) {
	for _, call := range []struct {
		name   string
		plan   func(*table, int, int) trial
		target float64
	}{{"get", planGets, 1}, {"checked update", planUpdates, 1}, {"transfer", planTransfers, 4}} {
		planned := call.plan(t, 1, 1)
		p.trips.Store(0)
		if err := planned.run(ctx, r); err != nil {
			return nil, err
		}
		trips := p.trips.Load()
		if err := planned.verify(ctx); err != nil {
			return nil, err
		}
		rows = append(rows, []string{call.name, fmt.Sprint(trips), atMost(float64(trips), call.target)})
	}

	const few = 10
	sets := [2][]*Account{newAccounts(t.size, few), newAccounts(t.size+few, batch)}
	for _, kind := range batchKinds {
		var trips [2]int64
		for i, accounts := range sets {
			queued := r.accounts.Batch()
			for _, a := range accounts {
				queued = kind.queue(queued, a)
			}
			p.trips.Store(0)
			if _, err := queued.Save(ctx, contracts.BatchOptions{}); err != nil {
				return nil, err
			}
			trips[i] = p.trips.Load()
		}
		rows = append(rows, []string{
			fmt.Sprintf("%s, batches of %d and %d", kind.name, few, batch),
			fmt.Sprintf("%d and %d", trips[0], trips[1]),
			verdict("no more", trips[1] <= trips[0]),
		})
	}
	return rows, t.verify(ctx, t.accounts(0, t.size), t.size)
}
