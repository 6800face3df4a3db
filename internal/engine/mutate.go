package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// stageMutate calls change on a fresh copy of the row, and stages the result as a checked update.
func (s *save) stageMutate(ctx context.Context, t *task, r *row) error {
	c := t.collection
	if err := ctx.Err(); err != nil {
		return err
	}
	if t.Change == nil {
		t.fail(errNilChange)
		return nil
	}
	if r.absent {
		if s.joined != nil && !r.written {
			s.joined.tx.noteRead(c.id(r.key), false)
		}
		t.fail(contracts.ErrNotFound)
		return nil
	}
	t.Entity = c.mapping.New()
	if err := c.mapping.Decode(r.record, t.Entity); err != nil {
		t.fail(err)
		return nil
	}
	if err := t.Change(t.Entity); err != nil {
		t.state, t.err = failed, err
		if s.joined != nil {
			s.joined.tx.noteChangeError(err)
		}
		return s.joined.failure()
	}
	op := adapters.Op{Action: adapters.Update, Record: s.newRecord(len(r.record)), Expect: c.token(r.record)}
	c.mapping.SetToken(t.Entity, op.Expect) // whatever change did to it
	switch err := c.mapping.Encode(t.Entity, op.Record); {
	case err != nil:
		t.fail(err)
	case c.schema.Key(op.Record).Compare(r.key) != 0:
		t.fail(invalidf("change may not alter the key"))
	default:
		s.advanceToken(t, &op, op.Expect)
		s.push(ctx, t, r, op)
	}
	return s.joined.failure()
}

var errNilChange = invalidf("the change function is nil")
