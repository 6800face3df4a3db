package locking

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// Rows is the caller's side of a locking read by key.
type Rows interface {
	// Read sends a request, and takes note of what it yields. It forgets what it knew of the request's keys.
	Read(ctx context.Context, c *collection.Collection, req adapters.GetRequest) error
	// Absent reports whether the last Read of a key found nothing.
	Absent(c *collection.Collection, key adapters.Key) bool
}

// Get locks and reads the rows of keys that are in lock order.
func (p *Policy) Get(ctx context.Context, s Session, r Reading, keys []adapters.Key, rows Rows) error {
	if err := p.prelockRows(ctx, s); err != nil {
		return err
	}
	return p.givingWay(ctx, s, canUnlock(s, r.Work), func(mayReplay bool) error {
		req := adapters.GetRequest{Schema: r.Collection.Schema, Keys: keys, Lock: true, Share: s.Held().shares(r.Collection, r.Share), MayReplay: mayReplay}
		return p.read(ctx, s, r, req, rows)
	})
}

// read makes a locking read in an application's transaction. For the keys
// that it misses, it locks the question whether they exist, and then looks again.
func (p *Policy) read(ctx context.Context, s Session, r Reading, req adapters.GetRequest, rows Rows) error {
	h, c := s.Held(), r.Collection
	for again := false; ; again = true {
		if req.LockTimeout = p.Limit(); !req.KeysOnly && len(req.Keys) > 0 { // rows that are only to be written have mostly been read
			req.Wait = h.waitForRow(c, req.Keys[0])
		}
		for _, key := range req.Keys {
			h.ask(c, key, r.Share)
		}
		if err := rows.Read(ctx, c, req); err != nil {
			return h.note(req.Wait, err)
		}
		var missed []adapters.Key
		for i, key := range req.Keys {
			if !rows.Absent(c, key) {
				h.hold(c, key)
			} else if !req.KeysOnly && (req.Intents == nil || req.Intents[i] != adapters.Insert) {
				missed = append(missed, key)
			}
		}
		if missed == nil || again || !h.LocksNames {
			return nil
		}
		if locked, err := p.ask(ctx, s, r, missed, true); err != nil || !locked || h.readsSnapshot() {
			return err
		}
		req.Keys, req.Intents, req.Reserve = missed, nil, nil
	}
}

// Query locks the questions of a locking query, and calls run with its request. It does both again each time that
// the query has to give way. A query cannot know its rows in advance, so that is common enough to be worth a savepoint.
func (p *Policy) Query(ctx context.Context, s Session, r Reading, req adapters.QueryRequest, run func(adapters.QueryRequest) error) error {
	if req.LockTimeout = p.Limit(); !req.Lock {
		return run(req)
	}
	if err := p.prelockRows(ctx, s); err != nil {
		return err
	}
	h, c := s.Held(), r.Collection
	req.Share, req.Yield = h.shares(c, r.Share), r.holding(h, req.Yield)
	if req.SkipLocked {
		if !slices.Contains(h.claimed, c) {
			h.claimed = append(h.claimed, c)
		}
		return run(req)
	}
	return p.givingWayAnyhow(ctx, s, r.Work, func(mayReplay bool) error {
		if err := p.Ask(ctx, s, r, &req.Where); err != nil {
			return err
		}
		req.MayReplay, req.LockTimeout = mayReplay, p.Limit()
		if err := r.lockNativelyNamed(h, req, run); err != nil {
			return err
		}
		return run(req)
	})
}

// lockKeys locks the rows of keys that are in lock order, without reading them.
func (p *Policy) lockKeys(ctx context.Context, s Session, c *collection.Collection, keys []adapters.Key, share, mayReplay bool) error {
	if len(keys) == 0 {
		return nil
	}
	h := s.Held()
	req := adapters.GetRequest{
		Schema: c.Schema, Keys: keys, KeysOnly: true, Lock: true, Share: h.shares(c, share), MayReplay: mayReplay,
		Wait: h.waitForRow(c, keys[0]), LockTimeout: p.Limit(), Yield: yieldsNothing,
	}
	for _, key := range keys {
		h.ask(c, key, share)
		h.hold(c, key)
	}
	return h.note(req.Wait, s.Get(ctx, req))
}

// Write comes before each operation that an application's transaction sends, since a write locks its row.
// cascades means that it may change other rows too.
func (p *Policy) Write(ctx context.Context, s Session, c *collection.Collection, op *adapters.Op, cascades bool) error {
	h := s.Held()
	if h == nil {
		return nil
	}
	h.sharing.cascaded = h.sharing.cascaded || cascades
	if err := p.prelockRows(ctx, s); err != nil {
		return err
	}
	if op.Action == adapters.Insert {
		h.inserted = c
		return nil
	}
	h.ask(c, op.Key(), false)
	h.hold(c, op.Key())
	return nil
}
