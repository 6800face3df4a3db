package conformance_test

import (
	"cmp"
	"context"
	"slices"
	"testing"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/conformance"
)

// flaw makes an honest adapter break one rule. Each hook that is set stands in for the honest code.
type flaw struct {
	name string
	rule string // the topic, a slash, and the text of a rule that it breaks

	open    func(*memory)
	get     func(context.Context, adapters.Session, adapters.GetRequest) error
	write   func(context.Context, adapters.Session, *adapters.Op) error
	reorder func([]*adapters.Op)
	begin   func(context.Context, adapters.Transactor, adapters.BeginRequest) (adapters.Tx, error)
	query   func(*adapters.QueryRequest)
	compare func(a, b adapters.Value) int
}

func (f flaw) harness() conformance.Harness {
	return conformance.Harness{NewBackend: func(*testing.T) opener {
		backend := newMemory(locking)
		return func(context.Context) (adapters.Adapter, error) {
			m := backend
			if f.open != nil {
				f.open(&m)
			}
			return flawedAdapter{flawedSession{m, f}, honestAdapter{transactional{m}}}, nil
		}
	}}
}

// The honest methods lie one level deeper than flawedSession's, which therefore hide them.
type (
	honestAdapter struct{ transactional }
	flawedAdapter struct {
		flawedSession
		honestAdapter
	}
	honestTx struct{ adapters.Tx }
	flawedTx struct {
		flawedSession
		honestTx
	}
)

func (a flawedAdapter) Begin(ctx context.Context, req adapters.BeginRequest) (tx adapters.Tx, err error) {
	if a.flaw.begin != nil {
		tx, err = a.flaw.begin(ctx, a.honestAdapter, req)
	} else {
		tx, err = a.honestAdapter.Begin(ctx, req)
	}
	if err != nil {
		return nil, err
	}
	return flawedTx{flawedSession{tx, a.flaw}, honestTx{tx}}, nil
}

// flawedSession calls a flaw's hooks. It is an adapters.Querier, so that sorting is the adapter's to get wrong.
type flawedSession struct {
	honest adapters.Session
	flaw   flaw
}

func (s flawedSession) Get(ctx context.Context, req adapters.GetRequest) error {
	if s.flaw.get != nil {
		return s.flaw.get(ctx, s.honest, req)
	}
	return s.honest.Get(ctx, req)
}

func (s flawedSession) Write(ctx context.Context, req adapters.WriteRequest) error {
	if s.flaw.write == nil && s.flaw.reorder == nil {
		return s.honest.Write(ctx, req)
	}
	ops, write := make([]*adapters.Op, len(req.Ops)), s.flaw.write
	for i := range ops {
		ops[i] = &req.Ops[i]
	}
	if s.flaw.reorder != nil {
		s.flaw.reorder(ops)
		write = writeHonestly
	}
	for _, op := range ops {
		if err := write(ctx, s.honest, op); err != nil {
			return err
		}
	}
	return nil
}

func (s flawedSession) Query(ctx context.Context, req adapters.QueryRequest) error {
	if s.flaw.query != nil {
		s.flaw.query(&req)
	}
	after := make(adapters.Record, len(req.Schema.Columns))
	for i, value := range req.After {
		after[req.OrderBy[i].Column] = value
	}
	order := s.ordering(req.OrderBy)
	var found []adapters.Record
	err := s.honest.Scan(ctx, adapters.ScanRequest{Schema: req.Schema, Yield: func(record adapters.Record) error {
		if req.Where.Match(record) && (req.After == nil || order(record, after) > 0) {
			found = append(found, record)
		}
		return nil
	}})
	slices.SortStableFunc(found, order)
	for i := 0; err == nil && i < min(len(found), cmp.Or(req.Limit, len(found))); i++ {
		err = req.Yield(found[i])
	}
	return err
}

func (s flawedSession) ordering(orders []adapters.Order) func(a, b adapters.Record) int {
	compare := s.flaw.compare
	if compare == nil {
		compare = adapters.Value.Compare
	}
	return func(a, b adapters.Record) int {
		for _, order := range orders {
			if c := compare(a[order.Column], b[order.Column]); c != 0 && order.Descending {
				return -c
			} else if c != 0 {
				return c
			}
		}
		return 0
	}
}

func (s flawedSession) Count(ctx context.Context, req adapters.QueryRequest) (n int, err error) {
	err = s.Query(ctx, adapters.QueryRequest{Schema: req.Schema, Where: req.Where, Yield: func(adapters.Record) error {
		n++
		return nil
	}})
	return n, err
}
