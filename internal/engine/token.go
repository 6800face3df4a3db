package engine

import (
	"context"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// token returns the token that a record stands for, or NULL if the type has none.
func (c *Collection) token(record adapters.Record) adapters.Value {
	if !c.hasToken() {
		return adapters.Value{}
	}
	return c.schema.Token.Read(record[c.schema.Token.Column])
}

// chooseAction says what an Add, Update or Upsert asks of the adapter, given the token in its struct.
func chooseAction(op *adapters.Op, asked contracts.Op, token adapters.Value, needsKey bool) {
	switch {
	case asked == contracts.OpAdd || needsKey:
		op.Action = adapters.Insert
	case asked == contracts.OpUpsert && token.IsZero():
		op.Action = adapters.Upsert
	default:
		op.Action, op.Expect = adapters.Update, token // no stored token is zero, so that one conflicts
	}
}

// advanceToken puts the token that follows op.Expect into the record and the struct, which held old.
func (t *task) advanceToken(op *adapters.Op, old adapters.Value) {
	if token := t.collection.schema.Token; token != nil {
		op.Record[token.Column], t.oldToken = token.Next(op.Expect), old
		t.collection.mapping.SetToken(t.Entity, op.Record[token.Column])
	}
}

// conflict counts, logs and describes an operation's stale token.
func (s *save) conflict(ctx context.Context, t *task, op *adapters.Op) error {
	m := t.collection.mapping
	conflict := &contracts.ConflictError{
		Collection: t.collection.name(), Key: t.typedKey(),
		Expected: m.DecodeToken(op.Expect), Actual: m.DecodeToken(op.Actual), Attempts: s.attemptOf(t),
	}
	if s.joined != nil {
		s.tx.raced = true
	}
	if int(t.countedAt) != conflict.Attempts { // a repeated pass meets the same conflict again
		t.countedAt = int32(conflict.Attempts)
		s.engine.countConflict(ctx, conflict.Collection, conflict.Key, conflict.Attempts)
	}
	if op.Expect == adapters.Int(invalidToken) {
		return fmt.Errorf("%w (that token marks a copy from work that was rolled back)", conflict)
	}
	return conflict
}
