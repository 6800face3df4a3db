package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// read is one reading call on a collection.
type read struct {
	call
	collection *Collection
	tx         *transaction // set while the read has a transaction's turn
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
		scope.tx.noteUnguarded(c)
	}
	r.tx, r.lock, r.Decision, r.lockTimeout = scope.tx, lock && r.engine.hasRowLocks(), p.decision, p.lockTimeout
	err = r.use(ctx, r.tx, lock, func(session adapters.Session) error {
		return r.locking(r.lock, r.tx, func() error { return do(session) })
	})
	// PostgreSQL cannot go on after a failed statement, so no adapter does.
	if err != nil && !isAny(err, contracts.ErrNotFound, contracts.ErrInvalid, contracts.ErrSchema, contracts.ErrNotSupported) {
		scope.doom(r.word(nil, err))
	}
	return err
}

// decode fills an entity from a record that the adapter has yielded.
func (r *read) decode(record adapters.Record, entity any) error {
	c := r.collection
	if err := c.mapping.Decode(record, entity); err != nil {
		return r.word(c.mapping.DecodeKey(c.schema.Key(record)), err)
	}
	return nil
}

// notePresence tells the transaction, whose turn the read has, whether a key is stored.
func (r *read) notePresence(key adapters.Key, found bool) {
	if r.tx != nil && (!found || len(r.tx.absent) > 0) {
		r.tx.noteRead(r.collection.id(key), found)
	}
}
