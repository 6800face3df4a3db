package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/strategy"
)

// read is one reading call on a collection.
type read struct {
	call
	collection *Collection
	key        any          // for errors, if the read is of one
	tx         *transaction // the one that it has joined, or nil
	lock       bool         // the adapter is to lock the rows that it yields
}

// readMode says what a read does about locks.
type readMode uint8

const (
	readEntities readMode = iota // lock if the transaction's policy says so
	readNoEntity                 // nothing is returned that could be locked
	readClaiming                 // lock, and pass over what others have locked
)

func (c *Collection) newRead(op string) *read {
	r := &read{call: c.engine.newCall(op, c.name()), collection: c}
	r.Decision, r.Attempts = strategy.Decision{Strategy: strategy.NoLock, Rule: strategy.RuleReadOnly}, 1
	return r
}

// run makes calls to the adapter, inside the context's transaction if there is one.
func (r *read) run(ctx context.Context, mode readMode, do func(adapters.Session) error) error {
	scope := r.engine.scopeOf(ctx)
	if mode == readClaiming && (scope == nil || scope.policy.readOnly()) {
		return invalidf("SkipLocked works only inside a transaction that may write")
	}
	if scope == nil {
		if err := r.engine.admit(ctx); err != nil {
			return err
		}
		return r.use(ctx, nil, false, do)
	}

	scope, release, err := scope.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := r.engine.admit(ctx); err != nil {
		return err
	}
	c, p := r.collection, scope.policy
	lock := mode == readClaiming || mode == readEntities && p.locksReads(c)
	if mode == readEntities && !lock && !c.hasToken() {
		scope.tx.noteUnlocked(c)
	}
	r.tx, r.lock, r.Decision, r.lockTimeout = scope.tx, lock && r.engine.hasRowLocks(), p.decision, p.lockTimeout
	err = r.use(ctx, r.tx, lock, func(session adapters.Session) error {
		return r.locking(r.lock, r.tx, func() error { return do(session) })
	})
	if err != nil {
		return scope.failRead(r.word(r.key, err))
	}
	return nil
}

// decode fills an entity from a record. In a transaction, the read must have the turn.
func (r *read) decode(record adapters.Record, entity any) error {
	c := r.collection
	key := c.schema.Key(record)
	if err := c.mapping.Decode(record, entity); err != nil {
		return r.word(c.mapping.DecodeKey(key), err)
	}
	if r.tx != nil {
		r.tx.notePresent(c, key)
		r.tx.noteCopy(c, record, entity)
	}
	return nil
}
