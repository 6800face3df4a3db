package conformance

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// booking is an entity that can be asked for in many ways.
type booking struct {
	ID          string
	Room, Night int
	Guest       *string
}

// desk is a store with its bookings.
type desk = racer[booking, string]

// step is something that a transaction does.
type step func(context.Context, desk) error

// steps gives each step a name, for the message of a failure.
type steps map[string]step

func (s steps) each(yield func(string, step) bool) {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if !yield(name, s[name]) {
			return
		}
	}
}

// inOrder makes one step of several.
func inOrder(all ...step) step {
	return func(ctx context.Context, d desk) error {
		for _, s := range all {
			if err := s(ctx, d); err != nil {
				return err
			}
		}
		return nil
	}
}

func counts(where query.Filter) step {
	return func(ctx context.Context, d desk) error { return errorOf(d.Count(ctx, where)) }
}

func finds(where query.Filter) step {
	return func(ctx context.Context, d desk) error { return errorOf(d.Find(ctx, query.Query{Where: where})) }
}

func gets(key string) step {
	return func(ctx context.Context, d desk) error { return errorOf(d.Get(ctx, key)) }
}

func adds(b booking) step {
	return func(ctx context.Context, d desk) error { return d.Add(ctx, new(b)) }
}

// calls is a step that does not use the transaction.
func calls(fn func()) step {
	return func(context.Context, desk) error {
		fn()
		return nil
	}
}

// fails is the step with which an application gives up.
func fails(context.Context, desk) error { return errRefused }

// expecting is a step that must end with the error, and lets the transaction go on.
func expecting(want error, s step) step {
	return func(ctx context.Context, d desk) error {
		switch err := s(ctx, d); {
		case err == nil:
			return errors.New("no error, but expected: " + want.Error())
		case errors.Is(err, want):
			return nil
		default:
			return err
		}
	}
}

func misses(key string) step { return expecting(contracts.ErrNotFound, gets(key)) }

func nested(s step) step {
	return func(ctx context.Context, d desk) error {
		return d.store.Transact(ctx, func(ctx context.Context) error { return s(ctx, d) })
	}
}

// undone takes the step in a nested transaction that is then rolled back.
func undone(s step) step { return expecting(errRefused, nested(inOrder(s, fails))) }

func room(n int) query.Filter  { return query.Eq("room", n) }
func night(n int) query.Filter { return query.Eq("night", n) }

// party is one of two sides whose transactions meet, with the options of those transactions.
type party struct {
	desk
	opts contracts.TxOptions
}

// rivals stores the bookings, and opens them in two stores.
func rivals(t *trial, stored ...booking) (first, second party) {
	t.Helper()
	bookings, other := collectionOf[booking, string](t, "booking"), t.secondStore()
	bookings.add(pointersTo(stored)...)
	return party{desk: desk{bookings, t.store}}, party{desk: desk{bookings.in(other), other}}
}

func (p party) under(opts contracts.TxOptions) party { return party{p.desk, opts} }

// run takes the steps in one transaction.
func (p party) run(all ...step) error {
	return p.store.TransactWith(p.t.ctx, p.opts, func(ctx context.Context) error { return inOrder(all...)(ctx, p.desk) })
}

// holding calls meanwhile in a transaction that has taken the step.
func (p party) holding(s step, meanwhile func()) {
	p.t.Helper()
	require.NoError(p.t, p.run(s, calls(meanwhile)))
}

// waits checks that a transaction cannot take the step, because of another's locks.
func (p party) waits(s step, what ...any) {
	p.t.Helper()
	p.opts.LockTimeout = briefly / 5 // there are many of these waits
	require.ErrorIs(p.t, p.run(s), contracts.ErrLockTimeout, what...)
}

// passes checks that a transaction can take the step while others stay open.
func (p party) passes(s step, what ...any) {
	p.t.Helper()
	p.opts.LockTimeout = patience / 10
	require.NoError(p.t, p.run(s), what...)
}
