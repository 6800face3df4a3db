package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

var errNilChange = invalidf("the change function is nil")

// stageMutate calls change on a fresh copy of the row, and stages the result as a checked update.
func (s *save) stageMutate(ctx context.Context, t *task, r *row) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	switch {
	case t.Change == nil:
		t.fail(errNilChange)
	case r.absent:
		t.row = r
		s.failWith(ctx, t, &adapters.Op{Schema: t.collection.schema, Record: adapters.Record(r.key), Err: contracts.ErrNotFound})
	default:
		if err := s.change(ctx, t, r); err != nil {
			t.fail(err)
		}
	}
	return s.joined.failure() // change may have used the transaction, and doomed it
}

func (s *save) change(ctx context.Context, t *task, r *row) error {
	c := t.collection
	t.Entity = c.mapping.New()
	if err := c.mapping.Decode(r.record, t.Entity); err != nil {
		return err
	}
	if s.joined != nil {
		s.tx.noteCopy(c, r.record, t.Entity)
	}
	if err := t.Change(t.Entity); err != nil {
		if r.written && s.plan.atomic {
			c.invalidate(t.Entity) // it holds the work of earlier items, which is about to be undone
		}
		t.state, t.err, t.changeFailed = failed, err, true
		if s.joined != nil && lostRace(err) {
			s.tx.feignedRace = true
		}
		return nil
	}
	op := adapters.Op{Action: adapters.Update, Record: s.newRecord(len(r.record)), Expect: c.token(r.record)}
	c.mapping.SetToken(t.Entity, op.Expect) // whatever change did to it
	if err := c.mapping.Encode(t.Entity, op.Record); err != nil {
		return err
	}
	if c.schema.Key(op.Record).Compare(r.key) != 0 {
		return invalidf("change may not alter the key")
	}
	t.advanceToken(&op, op.Expect)
	s.push(ctx, t, r, op)
	return nil
}
