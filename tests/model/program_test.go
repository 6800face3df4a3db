package model

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// program takes random steps on a store and on the model, and compares each result.
type program[T any, K, V comparable] struct {
	shape   shape[T, K, V]
	subject *subject[T, K]
	structs [len(world{}.slots)]*T
	model   world
	keys    binding[K]
	tokens  binding[V]
}

const handKeys = 4

var (
	// Few keys, slots and emails make operations meet.
	emails = rapid.SampledFrom([]string{"", "a", "b", "c", "", "d", "e", "f", "", "g", "\x00"})
	slots  = rapid.IntRange(0, len(world{}.slots)-1)
	kinds  = rapid.SampledFrom([]contracts.Op{
		contracts.OpUpsert, contracts.OpUpdate, contracts.OpMutate, contracts.OpAdd, contracts.OpDelete, contracts.OpDeleteByKey,
	})
	changes = rapid.OneOf(
		rapid.Just(change{}),
		rapid.Map(emails, func(email string) change { return change{email: &email} }),
		rapid.SampledFrom([]change{{setToken: true}, {fails: true}, {altersKey: true}}))
)

func newProgram[T any, K, V comparable](t *rapid.T, s shape[T, K, V], subject *subject[T, K]) *program[T, K, V] {
	p := &program[T, K, V]{
		shape: s, subject: subject,
		model: world{rows: map[int]row{}, tokens: s.tokens, serial: new(int)},
		keys:  binding[K]{0: *new(K)}, tokens: binding[V]{0: *new(V)},
	}
	for n := -handKeys; n < 0; n++ {
		p.keys[n] = s.handKey(n)
	}
	for slot := range p.structs {
		p.structs[slot] = new(T)
		p.edit(t, slot, true)
	}
	return p
}

func (p *program[T, K, V]) actions() map[string]func(*rapid.T) {
	ctx := p.subject.owner.Context()
	actions := map[string]func(*rapid.T){
		"":       p.compare,
		"renew":  p.renew,
		"edit":   func(t *rapid.T) { p.edit(t, slots.Draw(t, "slot"), rapid.Bool().Draw(t, "key too")) },
		"load":   p.load,
		"single": func(t *rapid.T) { _ = p.single(t, ctx) },
		"batch":  func(t *rapid.T) { p.batch(t, ctx) },
		"reload and batch": func(t *rapid.T) {
			p.load(t)
			p.load(t)
			p.batch(t, ctx)
		},
	}
	if p.subject.store.Capabilities().AtomicBatch {
		actions["transact"] = func(t *rapid.T) { p.transact(t, ctx, 2) }
	}
	return actions
}

// drawKey draws a key that is known: zero, given by hand, or generated earlier.
func (p *program[T, K, V]) drawKey(t *rapid.T) int {
	if len(p.model.rows) > 0 && rapid.Bool().Draw(t, "stored") {
		return rapid.SampledFrom(slices.Sorted(maps.Keys(p.model.rows))).Draw(t, "key")
	}
	return rapid.IntRange(-handKeys, 0).Draw(t, "key")
}

func (p *program[T, K, V]) renew(t *rapid.T) {
	slot := slots.Draw(t, "slot")
	p.model.slots[slot], p.structs[slot] = row{}, new(T)
	p.edit(t, slot, true)
}

func (p *program[T, K, V]) edit(t *rapid.T, slot int, keyToo bool) {
	r, e := &p.model.slots[slot], p.shape.fields(p.structs[slot])
	if keyToo {
		r.key = p.drawKey(t)
	}
	r.email, r.amount = emails.Draw(t, "email"), rapid.Int64Range(0, 99).Draw(t, "amount")
	e.ID, e.Email, e.Amount = p.keys[r.key], nullable(r.email), r.amount
}

func (p *program[T, K, V]) load(t *rapid.T) {
	if key, loaded := p.get(t, p.subject.owner.Context()); loaded != nil {
		slot := slots.Draw(t, "slot")
		p.model.slots[slot], p.structs[slot] = p.model.rows[key], loaded
	}
}

func (p *program[T, K, V]) get(t *rapid.T, ctx context.Context) (int, *T) {
	key := p.drawKey(t)
	loaded, err := p.subject.Get(ctx, p.keys[key])
	if want, found := p.model.rows[key]; found {
		require.NoError(t, err)
		p.match(t, want, loaded)
	} else {
		require.ErrorIs(t, err, contracts.ErrNotFound)
	}
	return key, loaded
}

func (p *program[T, K, V]) drawOperation(t *rapid.T, op contracts.Op) operation {
	o := operation{op: op}
	if o.takesKey() {
		o.key = p.drawKey(t)
	} else {
		o.slot = slots.Draw(t, "slot")
	}
	if op == contracts.OpMutate {
		o.change = changes.Draw(t, "change")
	}
	return o
}

func (p *program[T, K, V]) callback(c change) func(*T) error {
	return func(loaded *T) error {
		e := p.shape.fields(loaded)
		e.Amount++
		switch {
		case c.email != nil:
			e.Email = nullable(*c.email)
		case c.setToken:
			e.Version = *new(V)
		case c.altersKey:
			e.ID = p.shape.handKey(-handKeys - 1)
		case c.fails:
			return errRefused
		}
		return nil
	}
}

func (p *program[T, K, V]) call(o operation) call[T, K] {
	return call[T, K]{op: o.op, entity: p.structs[o.slot], key: p.keys[o.key], change: p.callback(o.change)}
}

// single makes one call, and returns its error if that dooms a transaction.
func (p *program[T, K, V]) single(t *rapid.T, ctx context.Context) error {
	o := p.drawOperation(t, kinds.Draw(t, "op"))
	mutated, err := p.call(o).run(ctx, p.subject.Repository)
	if p.model.refuses(p.subject.store.Capabilities(), []operation{o}, bestEffort) {
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		return nil
	}
	p.matchFailure(t, p.model.apply(o), err)
	p.matchStructs(t)
	if o.op == contracts.OpMutate && err == nil {
		p.match(t, p.model.rows[o.key], mutated)
	}
	if errors.Is(err, contracts.ErrDuplicate) {
		return err
	}
	return nil
}

func (p *program[T, K, V]) matchFailure(t *rapid.T, want failure, err error) {
	require.ErrorIs(t, err, want.err)
	if want.holder != 0 {
		require.Equal(t, []string{"email", "email"}, blamed(err))
	} else if errors.Is(want.err, contracts.ErrDuplicate) {
		require.Equal(t, []string{"key", "id"}, blamed(err))
	}
	if !errors.Is(want.err, contracts.ErrConflict) {
		return
	}
	var conflict *contracts.ConflictError
	require.ErrorAs(t, err, &conflict)
	expected, _ := conflict.Expected.(V) // nil counts as zero
	actual, _ := conflict.Actual.(V)
	p.matchToken(t, want.expected, expected)
	p.matchToken(t, want.actual, actual)
}

// drawBatch draws runs of one kind of operation, which adapters write as groups.
func (p *program[T, K, V]) drawBatch(t *rapid.T) ([]operation, contracts.BatchOptions) {
	var ops []operation
	for _, op := range rapid.SliceOfN(kinds, 1, 4).Draw(t, "runs") {
		for range rapid.IntRange(1, 4).Draw(t, "length") {
			ops = append(ops, p.drawOperation(t, op))
		}
	}
	options := []contracts.BatchOptions{{}, {RequireAtomic: true}, {Payment: true}, {Strategy: strategy.Pessimistic}}
	if p.model.tokens != noToken {
		options = append(options, contracts.BatchOptions{Strategy: strategy.Optimistic}, contracts.BatchOptions{Strategy: strategy.Optimistic, RequireAtomic: true})
	}
	if rapid.Bool().Draw(t, "plain") {
		return ops, bestEffort
	}
	opts := rapid.SampledFrom(options).Draw(t, "options")
	if opts.RequireAtomic && rapid.Bool().Draw(t, "only good items") { // or few would ever commit
		trial := p.model.clone()
		if good := slices.DeleteFunc(slices.Clone(ops), func(o operation) bool { return trial.apply(o).err != nil }); len(good) > 0 {
			ops = good
		}
	}
	return ops, opts
}

func (p *program[T, K, V]) queue(ops []operation) contracts.Batch {
	batch := p.subject.Batch()
	for _, o := range ops {
		batch = p.call(o).queue(batch)
	}
	return batch
}

func (p *program[T, K, V]) batch(t *rapid.T, ctx context.Context) {
	ops, opts := p.drawBatch(t)
	after := p.model.clone()
	want := after.save(ops, opts.RequireAtomic || opts.Payment)
	if want.ambiguous {
		return
	}
	t.Logf("saving %+v\nof %#v\non %#v", ops, p.model.slots, p.model.rows)
	split := rapid.IntRange(0, len(ops)).Draw(t, "split")
	result, err := p.subject.store.Save(ctx, opts, p.queue(ops[:split]), p.queue(ops[split:]))
	if p.model.refuses(p.subject.store.Capabilities(), ops, opts) {
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		return
	}
	p.model = after

	var indexes []int
	for _, f := range result.Failures {
		indexes = append(indexes, f.Index)
	}
	require.Equal(t, slices.Sorted(maps.Keys(want.failures)), indexes, "the failed items of: %v", err)
	require.Equal(t, len(indexes) == 0, err == nil, "the error: %v", err)
	require.Equal(t, want.counts, countsOf(result))
	for _, got := range result.Failures {
		f := want.failures[got.Index]
		p.matchFailure(t, f, got.Err)
		require.ErrorIs(t, err, f.err)
		require.Equal(t, ops[got.Index].op, got.Op)
		if key, known := p.keys[f.key]; known && f.key != 0 {
			require.Equal(t, key, got.Key)
		}
	}
	p.matchStructs(t)
}

func countsOf(r contracts.BatchResult) contracts.BatchResult {
	return contracts.BatchResult{Added: r.Added, Updated: r.Updated, Upserted: r.Upserted, Deleted: r.Deleted, Failed: r.Failed, Skipped: r.Skipped}
}

// transact runs a few steps in a transaction, which may nest to the given depth.
func (p *program[T, K, V]) transact(t *rapid.T, ctx context.Context, depth int) {
	before, keysBefore := p.model.clone(), maps.Clone(p.keys)
	var want error
	err := p.subject.store.Transact(ctx, func(ctx context.Context) error {
		for _, step := range rapid.SliceOfN(rapid.SampledFrom([]string{"single", "batch", "get", "nest"}), 1, 6).Draw(t, "steps") {
			switch {
			case step == "single":
				if want = p.single(t, ctx); want != nil {
					want = contracts.ErrDuplicate
					return nil // ignoring the error must not save the transaction
				}
			case step == "get":
				p.get(t, ctx)
			case step == "nest" && depth > 0:
				p.transact(t, ctx, depth-1)
			default:
				p.batch(t, ctx)
			}
		}
		want = rapid.SampledFrom([]error{nil, errRefused}).Draw(t, "end")
		return want
	})
	require.ErrorIs(t, err, want)
	if want != nil {
		p.model, p.keys = before, keysBefore // a key that was never committed may be generated again
	}
	p.matchStructs(t)
}
