package model

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

var (
	bestEffort = contracts.BatchOptions{}
	errRefused = errors.New("refused by the application")
)

// row is an entity as the model sees it. Keys and tokens are numbers that stand
// for the real ones, and 0 for the zero value. Keys given by hand are negative.
type row struct {
	key, token int
	email      string // unique; empty for NULL
	amount     int64
}

type tokenKind int

const (
	noToken tokenKind = iota
	integerToken
	stringToken
)

// change is what a Mutate's callback does, besides adding 1 to the amount.
type change struct {
	email                      *string
	fails, altersKey, setToken bool
}

// operation is one write. It takes the struct in a slot, or else a key.
type operation struct {
	op     contracts.Op
	slot   int
	key    int
	change change
}

func (o operation) takesKey() bool {
	return o.op == contracts.OpMutate || o.op == contracts.OpDeleteByKey
}

// world is the model: the stored rows, and the structs that the application holds.
type world struct {
	rows   map[int]row
	slots  [5]row
	tokens tokenKind
	serial *int // the last generated key or string token; no rollback takes it back
}

func (w world) clone() world {
	w.rows = maps.Clone(w.rows)
	return w
}

func (w *world) fresh() int {
	*w.serial++
	return *w.serial
}

func (w *world) keyOf(o operation) int {
	if o.takesKey() {
		return o.key
	}
	return w.slots[o.slot].key
}

// failure is the expected error of an operation.
type failure struct {
	err              error
	key              int
	expected, actual int // the tokens of a conflict
	holder           int // the key of the row that holds a unique value
}

// apply does one operation, and returns its failure, whose err is nil if there is none.
func (w *world) apply(o operation) failure {
	entity, key := w.slots[o.slot], w.keyOf(o)
	stored, found := w.rows[key]
	fail := func(err error) failure {
		return failure{err: err, key: key, expected: entity.token, actual: stored.token}
	}
	deletes := o.op == contracts.OpDelete || o.op == contracts.OpDeleteByKey
	inserts := o.op == contracts.OpAdd || o.op == contracts.OpUpsert && entity.token == 0
	if o.op == contracts.OpMutate {
		entity = stored
		entity.amount++
		if o.change.email != nil {
			entity.email = *o.change.email
		}
	}
	switch {
	case o.takesKey() && !found:
		return fail(contracts.ErrNotFound)
	case o.change.fails:
		return fail(errRefused)
	case o.change.altersKey, !deletes && strings.Contains(entity.email, "\x00"):
		return fail(contracts.ErrInvalid)
	case o.op == contracts.OpAdd && found:
		return fail(contracts.ErrDuplicate)
	case inserts, o.takesKey():
	case !found && o.op != contracts.OpUpsert:
		return fail(contracts.ErrNotFound)
	case entity.token != stored.token:
		return fail(contracts.ErrConflict)
	}
	if deletes {
		delete(w.rows, key)
		return failure{}
	}
	for _, other := range w.rows {
		if entity.email != "" && other.email == entity.email && other.key != key {
			return failure{err: contracts.ErrDuplicate, key: key, holder: other.key}
		}
	}
	w.store(o, entity, stored.token)
	return failure{}
}

func (w *world) store(o operation, entity row, storedToken int) {
	if entity.key == 0 {
		entity.key = w.fresh()
	}
	switch w.tokens {
	case integerToken:
		entity.token = storedToken + 1
	case stringToken:
		entity.token = w.fresh()
	}
	w.rows[entity.key] = entity
	if !o.takesKey() {
		w.slots[o.slot] = entity
	}
}

// refuses reports whether an adapter with that report cannot run the batch.
func (w *world) refuses(report capabilities.Report, ops []operation, opts contracts.BatchOptions) bool {
	mutates := slices.ContainsFunc(ops, func(o operation) bool { return o.op == contracts.OpMutate })
	needsLocks := opts.Payment && len(ops) > 1 || opts.Strategy == strategy.Pessimistic || mutates && w.tokens == noToken
	return opts.RequireAtomic && !report.AtomicBatch || needsLocks && report.Locking == capabilities.NoLocking
}

// verdict is the expected result of a batch.
type verdict struct {
	counts   contracts.BatchResult
	failures map[int]failure
	// ambiguous means that an item asks for a unique value that a later one may
	// free. An adapter that writes both in one statement may then let it pass.
	ambiguous bool
}

// save does the operations one by one.
func (w *world) save(ops []operation, atomic bool) verdict {
	before, v := w.clone(), verdict{failures: map[int]failure{}}
	counts := map[contracts.Op]*int{
		contracts.OpAdd: &v.counts.Added, contracts.OpUpsert: &v.counts.Upserted,
		contracts.OpUpdate: &v.counts.Updated, contracts.OpMutate: &v.counts.Updated,
		contracts.OpDelete: &v.counts.Deleted, contracts.OpDeleteByKey: &v.counts.Deleted,
	}
	for i, o := range ops {
		f := w.apply(o)
		if f.err == nil {
			*counts[o.op]++
			continue
		}
		v.failures[i] = f
		v.counts.Failed++
		rewritesHolder := func(later operation) bool {
			return w.keyOf(later) == f.holder && counts[later.op] != &v.counts.Added && counts[later.op] != &v.counts.Deleted
		}
		v.ambiguous = v.ambiguous || f.holder != 0 && o.op != contracts.OpAdd && slices.ContainsFunc(ops[i+1:], rewritesHolder)
		if atomic {
			*w = before
			v.counts = contracts.BatchResult{Failed: 1, Skipped: len(ops) - 1}
			break
		}
	}
	return v
}
