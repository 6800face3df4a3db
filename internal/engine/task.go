package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/mapping"
)

// task is an item on its way through a save. For a Mutate, Entity is the copy that change was given.
type task struct {
	Item
	collection   *Collection
	index        int
	row          *row  // once staged, unless the adapter is to generate the key
	err          error // with the state failed
	state        taskState
	conflicts    int32 // races that a Mutate has lost
	countedAt    int32 // the last attempt whose conflict has been counted
	changeFailed bool  // err is from the change function

	// Staging gives the struct its new token and key at once, so that later
	// operations on the same pointer see them. These take that back.
	generatedKey bool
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

func (t *task) mayInsert() bool { return t.Op == contracts.OpAdd || t.Op == contracts.OpUpsert }

// readKey returns the key as it stands now, in buf if that is large enough.
func (t *task) readKey(buf adapters.Key) (adapters.Key, error) {
	c := t.collection
	key := slices.Grow(buf[:0], c.schema.KeyColumns)[:c.schema.KeyColumns]
	switch {
	case t.byKey():
		return key, c.mapping.EncodeKey(t.Key, key)
	case t.Entity == nil:
		return key, invalidf("the entity is nil")
	default:
		return key, c.mapping.KeyOf(t.Entity, key)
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
	return t.collection.mapping.DecodeKey(key)
}

func (t *task) setKey(key adapters.Value) {
	t.generatedKey = true
	t.collection.mapping.SetKey(t.Entity, key)
}

// restore leaves the caller's struct as it was before the task was staged.
// After an unknown outcome it keeps a generated key, to be looked up by.
// A Mutate's copy has no such past, and holds a change that is not stored.
func (t *task) restore(outcomeUnknown bool) {
	for _, revision := range t.revisions {
		revision.Undo(t.Entity)
	}
	switch {
	case t.Op == contracts.OpMutate && t.Entity != nil && !t.changeFailed:
		t.collection.invalidate(t.Entity)
	case !t.oldToken.IsNull():
		t.collection.mapping.SetToken(t.Entity, t.oldToken)
	}
	if t.generatedKey && !outcomeUnknown {
		t.collection.mapping.SetKey(t.Entity, adapters.Value{})
	}
	t.oldToken, t.generatedKey, t.revisions = adapters.Value{}, false, nil
}

// reset makes the task pending again.
func (t *task) reset(outcomeUnknown bool) {
	t.restore(outcomeUnknown)
	t.state, t.err, t.changeFailed = pending, nil, false
}

// fail ends the task with an error of repokit's own.
func (t *task) fail(err error) {
	t.restore(false)
	t.state, t.err = failed, Word(string(t.Op), t.collection.name(), t.shownKey(), err)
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
	return err == nil && t.collection.mapping.IsZeroKey(key)
}
