// Package read gets, finds, counts, sums, pages and streams entities.
//
//   - A query is checked whole before anything runs.
//   - Each entity that is returned is a new struct, which shares no memory with the store.
//   - In a transaction, a read locks its question and the entities that it returns, if the plan
//     says so, and tells the transaction what it found and missed. A stream locks ahead of its loop.
//   - No call to the adapter is open while the body of a stream's loop runs.
package read

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/strategy"
)

// Reader reads one collection. It is safe for concurrent use.
type Reader struct {
	backend    *backend.Backend
	collection *collection.Collection
}

// NewReader returns the reader of a store's collection.
func NewReader(b *backend.Backend, c *collection.Collection) *Reader { return &Reader{b, c} }

// call is one call of a Reader.
type call struct {
	backend.Call
	collection *collection.Collection
	key        any  // the key of a Get, for its errors
	yielded    bool // the present query, which may be replayed, has yielded a record
	continued  bool // an earlier query of the call has locked the question

	// These are nil outside a transaction.
	scope   *txn.Scope
	endTurn func()
}

// mode says what a read does about locks.
type mode uint8

const (
	returning mode = iota // lock if the transaction's plan says so
	counting              // the same, but no entity is returned
	peeking               // lock nothing
	claiming              // lock, and pass over what others have locked
)

func (r *Reader) newCall(op string) call {
	c := call{Call: r.backend.NewCall(op, r.collection.Name()), collection: r.collection}
	c.Decision, c.Attempts = strategy.Decision{Strategy: strategy.NoLock, Rule: strategy.RuleReadOnly}, 1
	return c
}

// enter starts one step of the call, as a turn in the context's transaction if there is one. Without an error, leave must follow.
func (c *call) enter(ctx context.Context, m mode) (backend.Access, error) {
	scope := txn.Of(ctx, c.Backend)
	if m == claiming && (scope == nil || scope.Plan.ReadOnly()) {
		return 0, errs.Invalidf("SkipLocked works only inside a transaction that may write")
	}
	if scope == nil {
		return backend.Read, c.Backend.Admit(ctx)
	}

	scope, endTurn, err := scope.TakeTurn(ctx)
	if err != nil {
		return 0, err
	}
	if err := c.Backend.Admit(ctx); err != nil {
		endTurn()
		return 0, err
	}
	scope.Join(&c.Call)
	c.scope, c.endTurn, c.Decision = scope, endTurn, scope.Plan.Decision
	c.Locks.Renew() // each page of a stream has the whole timeout
	if err := c.Locks.Enter(ctx, &c.Call, c.collection); err != nil {
		c.leave(&err)
		return 0, err
	}
	if m == claiming || m != peeking && scope.Plan.LocksReads(c.collection) {
		return backend.Lock, nil
	}
	if m == returning {
		scope.Tx.ReadUnlocked(c.collection)
	}
	return backend.Read, nil
}

// leave ends a step. In a transaction, the step's error may make the scope rollback-only.
func (c *call) leave(err *error) {
	if c.scope == nil {
		return
	}
	defer c.endTurn()
	if *err != nil {
		*err = c.scope.FailRead(c.Word(c.key, *err))
	}
}

func (c *call) locksRows(access backend.Access) bool {
	return access == backend.Lock && c.Backend.HasRowLocks()
}

// reading describes the step to the lock policy.
func (c *call) reading(m mode) locking.Reading {
	r := locking.Reading{Collection: c.collection, Continued: c.continued}
	if s := c.scope; s != nil {
		r.Lent, r.Payment, r.Share = s.IsLent(), s.Plan.IsPayment(), m != claiming && s.Plan.SharesReads(c.collection)
	}
	return r
}

// query runs a request.
func (c *call) query(ctx context.Context, m mode, req adapters.QueryRequest) (err error) {
	if req.SkipLocked {
		m = claiming
	}
	access, err := c.enter(ctx, m)
	if err != nil {
		return err
	}
	defer c.leave(&err)
	return c.runQuery(ctx, m, access, req)
}

// runQuery is query for a call that has entered.
func (c *call) runQuery(ctx context.Context, m mode, access backend.Access, req adapters.QueryRequest) error {
	r := c.reading(m)
	req.Lock, c.continued = c.locksRows(access), true
	return c.Locks.Query(ctx, &c.Call, r, req, func(req adapters.QueryRequest) error {
		return c.Use(ctx, access, func(session adapters.Session) error { return c.ask(ctx, session, req) })
	})
}

var errLateReplay = fmt.Errorf("%w: the query had to give way after it had yielded records", contracts.ErrDeadlock)

// ask sends a request to the adapter. Records that were yielded cannot be taken
// back, so if the adapter asks for a replay after that, the whole transaction has to run again.
func (c *call) ask(ctx context.Context, session adapters.Session, req adapters.QueryRequest) error {
	c.yielded = false
	if yield := req.Yield; req.MayReplay {
		req.Yield = func(record adapters.Record) error {
			c.yielded = true
			return yield(record)
		}
	}
	err := c.scope.Absence().Query(ctx, session, c.collection, req)
	if c.yielded && errors.Is(err, adapters.ErrReplay) {
		return errLateReplay
	}
	return err
}

// peek returns the place of the request's first record, or nil, and locks nothing.
func (c *call) peek(ctx context.Context, req adapters.QueryRequest) (first []adapters.Value, err error) {
	req.Limit, req.SkipLocked = 1, false
	req.Yield = func(record adapters.Record) error {
		first = filter.Place(req.OrderBy, record)
		return nil
	}
	err = c.query(ctx, peeking, req)
	return first, err
}

// decode fills an entity from a record. In a transaction, the call must have the turn.
func (c *call) decode(record adapters.Record, entity any) error {
	m, key := c.collection.Mapping, c.collection.Schema.Key(record)
	if err := m.Decode(record, entity); err != nil {
		return c.Word(m.DecodeKey(key), err)
	}
	if c.scope != nil {
		c.scope.Absence().Found(c.collection, key)
		c.scope.Tx.HandOut(c.collection, record, entity)
	}
	return nil
}
