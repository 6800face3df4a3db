package write

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/mapping"
)

// task is an item on its way through a save. For a Mutate, Entity is the copy that change was given.
// Once an UpsertBy has been staged, its Op is the one that it last became.
type task struct {
	Item
	collection   *collection.Collection
	index        int
	row          *row  // once staged, unless the adapter is to generate the key
	err          error // with the state failed
	state        taskState
	action       adapters.Action // what it was staged as
	wave         int32           // in which it was staged
	conflicts    int32           // races that a Mutate has lost
	countedAt    int32           // the last attempt whose conflict has been counted
	changeFailed bool            // err is from the change function

	// Staging gives the struct its new token and key at once, so that later
	// operations on the same pointer see them. These take that back.
	generatedKey bool
	defaultKey   bool           // the key is known only once the adapter has stored it
	oldToken     adapters.Value // NULL while the token is untouched
	// revisions are the fields that got what the database made of them.
	revisions []mapping.Revision
}

type taskState uint8

const (
	pending taskState = iota
	staged            // encoded as an operation of the present wave
	stored
	failed
	dropped // it no longer matches the filter that found it
)

func (t *task) byKey() bool { return t.Op == contracts.OpMutate || t.Op == contracts.OpDeleteByKey }

func (t *task) mayInsert() bool {
	return t.Op == contracts.OpAdd || t.Op == contracts.OpUpsert || t.By != nil
}

// asked returns the operation as the application named it.
func (t *task) asked() contracts.Op {
	if t.By != nil {
		return contracts.OpUpsertBy
	}
	return t.Op
}

// needsKey reports whether the task, whose key is given, inserts an entity whose key is to be generated.
func (t *task) needsKey(key adapters.Key) bool {
	holderFound := t.By != nil && t.Op == contracts.OpUpsert
	return t.mayInsert() && t.collection.LacksKey(key) && t.intent() == adapters.Insert && !holderFound
}

// isInvalid reports whether the task would write a copy without a token that holds undone work.
func (t *task) isInvalid() bool {
	return t.Entity != nil && t.Op != contracts.OpAdd && t.collection.IsInvalid(t.Entity)
}

// intent says what the task needs of its row's lock.
func (t *task) intent() adapters.Action {
	switch t.Op {
	case contracts.OpDelete, contracts.OpDeleteByKey:
		return adapters.Delete
	case contracts.OpAdd:
		return adapters.Insert
	case contracts.OpUpsert:
		if token, err := t.collection.Mapping.Token(t.Entity); err == nil && t.collection.Schema.Token.IsZero(token) {
			return adapters.Insert
		}
	default:
	}
	return adapters.Update
}

// readKey returns the key as it stands now, in buf if that is large enough.
func (t *task) readKey(buf adapters.Key) (adapters.Key, error) {
	c := t.collection
	key := slices.Grow(buf[:0], c.Schema.KeyColumns)[:c.Schema.KeyColumns]
	switch {
	case t.byKey():
		return key, c.Mapping.EncodeKey(t.Key, key)
	case t.Entity == nil:
		return key, errNilEntity
	default:
		return key, c.Mapping.KeyOf(t.Entity, key)
	}
}

// typedKey returns the key for an error: in the repository's key type, or nil if there is none.
func (t *task) typedKey() any {
	if t.byKey() {
		return t.Key
	}
	key, err := t.readKey(nil)
	if err != nil {
		return nil
	}
	return t.collection.Mapping.DecodeKey(key)
}

func (t *task) setKey(key adapters.Value) {
	t.generatedKey = true
	t.collection.Mapping.SetKey(t.Entity, key)
}

// advanceToken puts the token that follows op.Expect into the record and the struct, which held old.
func (t *task) advanceToken(op *adapters.Op, old adapters.Value) {
	if token := t.collection.Schema.Token; token != nil {
		op.Record[token.Column], t.oldToken = t.collection.NextToken(op.Expect), old
		t.collection.Mapping.SetToken(t.Entity, op.Record[token.Column])
	}
}

// writeBack ends the task as stored, and gives the struct what the adapter has made of it.
func (t *task) writeBack(op *adapters.Op) {
	c := t.collection
	t.state = stored
	if op.Action != adapters.Delete && c.Storage().Steps != nil {
		t.revisions = append(t.revisions, c.Mapping.Settle(t.Entity, op.Record)...)
	}
	switch {
	case op.Result != nil:
		c.Mapping.SetToken(t.Entity, c.Token(op.Result))
		t.revisions = append(t.revisions, c.Mapping.Revise(t.Entity, op.Record, op.Result)...)
	case op.Action == adapters.Upsert:
		c.Mapping.SetToken(t.Entity, c.Token(op.Record))
	}
}

// restore leaves the caller's struct as it was before the task was staged.
// After an unknown outcome it keeps a generated key, to be looked up by.
// A Mutate's struct is invalidated instead, since it holds a change that is not stored.
func (t *task) restore(outcomeUnknown bool) {
	for _, revision := range slices.Backward(t.revisions) {
		if !outcomeUnknown || !t.defaultKey || !revision.OfKey() {
			revision.Undo(t.Entity)
		}
	}
	switch {
	case t.Op == contracts.OpMutate && t.Entity != nil && !t.changeFailed:
		t.collection.Invalidate(t.Entity)
	case !t.oldToken.IsNull():
		t.collection.Mapping.SetToken(t.Entity, t.oldToken)
	}
	if t.generatedKey && !outcomeUnknown {
		t.collection.Mapping.SetKey(t.Entity, adapters.Value{})
	}
	t.oldToken, t.generatedKey, t.defaultKey, t.revisions = adapters.Value{}, false, false, nil
}

// forgetRow follows an operation that has failed.
func (t *task) forgetRow() {
	if t.row != nil {
		t.row.forget()
		t.row.written = false
	}
}

// reset makes the task pending again.
func (t *task) reset(outcomeUnknown bool) {
	t.restore(outcomeUnknown)
	t.state, t.err, t.changeFailed = pending, nil, false
}

// fail ends the task with an error of repokit's own.
func (t *task) fail(err error) {
	t.restore(false)
	t.state, t.err = failed, errs.Word(string(t.asked()), t.collection.Name(), t.shownKey(), err)
}

// shownKey returns the key for a message, which is nil if it would have been generated.
func (t *task) shownKey() any {
	if t.mayInsert() && t.hasZeroKey() {
		return nil
	}
	return t.typedKey()
}

func (t *task) hasZeroKey() bool {
	key, err := t.readKey(nil)
	return err == nil && t.collection.LacksKey(key)
}
