package bbolt

import (
	"context"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

func (t *tx) Write(ctx context.Context, req adapters.WriteRequest) error {
	for i := range req.Ops {
		if err := ctx.Err(); err != nil {
			return err
		}
		op := &req.Ops[i]
		if err := t.apply(op); err != nil {
			return err
		}
		if op.Stored = op.Err == nil; !op.Stored && req.StopAtFailure {
			break
		}
	}
	return nil
}

// apply carries out an operation, or sets its Err and changes nothing. The
// error that it returns is no operation's fault.
func (t *tx) apply(op *adapters.Op) error {
	rows := t.rows(op.Schema)
	if op.GenerateKey {
		if rows.Sequence() >= uint64(op.Schema.Columns[0].Max) {
			op.Err = fmt.Errorf("%w: the key's type has no number left", contracts.ErrConstraint)
			return nil
		}
		op.Record[0] = adapters.Int(int64(rows.Sequence()) + 1)
	}
	before, err := decodeRow(rows.Get(encode(op.Key()...)))
	if err != nil {
		return err
	}
	stored, err := before.record(op.Schema)
	if err != nil || !op.Check(stored) {
		return err
	}
	if op.Action == adapters.Delete {
		return t.replace(op, before, nil)
	}
	return t.replace(op, before, before.with(op.Schema, op.Record))
}

// replace swaps one row for another, unless a unique index objects.
func (t *tx) replace(op *adapters.Op, before, after row) error {
	rows, key := t.rows(op.Schema), encode(op.Key()...)
	indexes, err := t.indexes(op.Schema)
	if err != nil {
		return err
	}
	for _, ix := range indexes {
		if op.Err = ix.check(key, after); op.Err != nil {
			return nil
		}
	}
	for _, ix := range indexes {
		if err := t.reindex(ix, key, before, after); err != nil {
			return err
		}
	}
	// Keys given by hand count too, so that a generated one never meets them.
	if id := op.Record[0]; id.Kind() == adapters.KindInt && id.Int() > int64(rows.Sequence()) {
		if err := rows.SetSequence(uint64(id.Int())); err != nil {
			return classify(err)
		}
	}
	return t.set(rows, key, after.encode())
}
