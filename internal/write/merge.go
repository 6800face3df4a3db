package write

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// An adapter that has not offered [adapters.Storage.KeepsColumns] replaces whole records. For it, the engine reads
// the stored record and merges the columns that are to stay into the one that it writes. A lock keeps the record as
// it was read. Where there are no locks the write checks that, and if it has lost a race it is merged again.

var errNeverMerged = fmt.Errorf("%w: other writers kept changing the entity", contracts.ErrLockTimeout)

// write gives a request to the adapter.
func (p *pass) write(ctx context.Context, session adapters.Session, req adapters.WriteRequest) error {
	if !p.tasks.merges {
		return session.Write(ctx, req)
	}
	for start := time.Now(); ; {
		var open []*adapters.Op
		for i := 0; i < len(req.Ops) && (!req.StopAtFailure || !p.fails(req.Ops[i])); i++ {
			if op := &req.Ops[i]; !hasOutcome(op) {
				open = append(open, op)
			}
		}
		if open == nil {
			return nil
		}
		switch raced, err := p.writeMerged(ctx, session, req, open); {
		case err != nil:
			return err
		case slices.ContainsFunc(open, hasOutcome):
		case !raced:
			return nil // the adapter's fault, which the caller reports
		case time.Since(start) > req.LockTimeout:
			return errNeverMerged
		}
	}
}

// mustExist reports whether an operation that needsMerge may only replace. An Upsert has a Where if an UpsertBy has found its record.
func mustExist(op *adapters.Op) bool { return op.Action == adapters.Update || op.Where != nil }

func hasOutcome(op *adapters.Op) bool { return op.Stored || op.Err != nil }

// writeMerged tries some of a request's operations once. Those that lose a race are left without an outcome.
func (p *pass) writeMerged(ctx context.Context, session adapters.Session, req adapters.WriteRequest, open []*adapters.Op) (raced bool, err error) {
	stored, err := p.readToMerge(ctx, session, open)
	if err != nil {
		return false, err
	}
	var sent []*adapters.Op
	req.Ops = make([]adapters.Op, 0, len(open))
	generatesKeys := false
	for _, op := range open {
		record, merges := stored[op]
		missing := merges && (record == nil && mustExist(op) || record != nil && op.Where != nil && !op.Where.Match(record))
		if missing && generatesKeys {
			break // its key may be one of those
		}
		if missing {
			op.Err = contracts.ErrNotFound
			continue
		}
		if sent, req.Ops = append(sent, op), append(req.Ops, *op); merges {
			merge(&req.Ops[len(req.Ops)-1], record, !p.Backend.HasLocks())
		}
		generatesKeys = generatesKeys || op.GenerateKey
	}
	if sent == nil {
		return false, nil
	}
	err = session.Write(ctx, req)
	for i, op := range sent {
		done := req.Ops[i]
		if _, merges := stored[op]; !merges {
			*op = done
			continue
		}
		if done.Where != op.Where && errors.Is(done.Err, contracts.ErrNotFound) ||
			op.Action == adapters.Upsert && errs.IsAny(done.Err, contracts.ErrNotFound, contracts.ErrConflict) {
			raced = true
			continue
		}
		if done.Stored && done.Result == nil {
			done.Result = done.Record
		}
		done.Action, done.Record, done.Expect, done.IfAbsent, done.Where = op.Action, op.Record, op.Expect, op.IfAbsent, op.Where
		*op = done
	}
	return raced, err
}

// keeps reports whether a column of the stored record has to survive an operation.
func keeps(op *adapters.Op, column int) bool {
	return op.Keeps(column) || op.Schema.Columns[column].ReadOnly && op.Unchanged.Has(column)
}

// needsMerge reports whether what an operation stores depends on the record that it replaces.
func needsMerge(op *adapters.Op) bool {
	if op.Action != adapters.Update && op.Action != adapters.Upsert || op.IfAbsent {
		return false
	}
	for i := range op.Record {
		if keeps(op, i) {
			return true
		}
	}
	token := op.Schema.Token
	return op.Action == adapters.Upsert && (op.Where != nil || token != nil && token.Unset.Kind() == adapters.KindTime)
}

// readToMerge returns the stored record, or nil, of each operation that needsMerge.
func (p *pass) readToMerge(ctx context.Context, session adapters.Session, ops []*adapters.Op) (map[*adapters.Op]adapters.Record, error) {
	stored := map[*adapters.Op]adapters.Record{}
	for rest := slices.DeleteFunc(slices.Clone(ops), func(op *adapters.Op) bool { return !needsMerge(op) }); len(rest) > 0; {
		schema := rest[0].Schema
		var group []*adapters.Op
		var keys []adapters.Key
		rest = slices.DeleteFunc(rest, func(op *adapters.Op) bool {
			if op.Schema == schema {
				group, keys = append(group, op), append(keys, op.Key())
			}
			return op.Schema == schema
		})
		records, err := getAll(ctx, session, adapters.GetRequest{Schema: schema, Lock: p.Backend.HasRowLocks(), LockTimeout: p.Locks.Limit()}, keys)
		if err != nil {
			return nil, err
		}
		for i, op := range group {
			stored[op] = records[i]
		}
	}
	return stored, nil
}

// getAll returns the record, or nil, of each of some distinct keys.
func getAll(ctx context.Context, session adapters.Session, req adapters.GetRequest, keys []adapters.Key) ([]adapters.Record, error) {
	req.Keys = slices.SortedFunc(slices.Values(keys), adapters.Key.Compare)
	found := make([]adapters.Record, len(keys))
	req.Yield = func(record adapters.Record) error {
		if i, ok := slices.BinarySearchFunc(req.Keys, req.Schema.Key(record), adapters.Key.Compare); ok {
			found[i] = slices.Clone(record)
		}
		return nil
	}
	err := session.Get(ctx, req)
	records := make([]adapters.Record, len(keys))
	for i, key := range keys {
		at, _ := slices.BinarySearchFunc(req.Keys, key, adapters.Key.Compare)
		records[i] = found[at]
	}
	return records, err
}

// merge turns an operation into one that replaces exactly the stored record, or that only adds if that is nil.
func merge(op *adapters.Op, stored adapters.Record, guarded bool) {
	if stored == nil {
		op.IfAbsent = true
		return
	}
	record, guard := slices.Clone(op.Record), adapters.Condition{Op: query.OpAnd}
	if op.Where != nil {
		guard.Conditions = append(guard.Conditions, *op.Where)
	}
	for i, v := range stored {
		if keeps(op, i) {
			record[i], guard.Conditions = v, append(guard.Conditions, filter.Holds(i, v))
		}
	}
	if token := op.Schema.Token; token != nil && op.Action == adapters.Upsert {
		op.Expect = token.Read(stored[token.Column])
		record[token.Column] = token.Next(op.Expect)
	}
	if op.Action, op.Record = adapters.Update, record; guarded {
		op.Where = &guard
	}
}
