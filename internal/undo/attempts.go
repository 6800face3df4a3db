package undo

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/weakref"
)

// Attempts keeps a retried transaction from applying a change twice. A function
// that debits a struct from outside itself debits it again on its second run,
// and the restored token would let that through. So a struct that an earlier
// attempt has written may be written again only with the same contents, except
// that a reference to a generated key may follow that key; see [pastWrite.follows].
type Attempts struct {
	// Of the present attempt.
	events  []event
	inserts *inserts                // indexes events, and is nil until that is needed
	seen    map[any]int             // for each struct of earlier, how often it was written
	results map[any]adapters.Record // for a struct, what the database last made of it

	// Of those before it.
	earlier   map[any][]pastWrite // for each struct, what was written, in order
	lostLocks *weakref.Set
	err       error // why the last one failed
	refused   bool
}

// event is a struct that a call was asked to store or, if contents is nil, one that the adapter has inserted.
type event struct {
	collection *collection.Collection
	entity     any
	contents   adapters.Record
	keyless    bool           // its key was yet to be generated
	key        adapters.Value // see generatedPart
}

// Begin starts an attempt, whose log is l. The log must be empty.
func (a *Attempts) Begin(l *Log) { l.attempts, l.copies.lostLocks = a, a.lostLocks }

// End closes an attempt that ended with err. If err is not nil, the log must have been rolled back.
// If the attempt was refused a write, End returns the error that had caused the retry.
func (a *Attempts) End(l *Log, err error) (refusal error) {
	l.structs.Lock()
	defer l.structs.Unlock()
	l.attempts = nil // a stray goroutine may still call
	switch {
	case err == nil:
		return nil
	case a.refused:
		return a.err
	case a.earlier == nil:
		a.earlier = map[any][]pastWrite{}
	}
	counts := map[any]int{}
	for i, e := range a.events {
		if e.contents == nil {
			continue
		}
		if counts[e.entity]++; counts[e.entity] > len(a.earlier[e.entity]) {
			a.earlier[e.entity] = append(a.earlier[e.entity], pastWrite{e, i, a.indexed()})
		}
	}
	a.events, a.inserts, a.results, a.seen, a.lostLocks, a.err = nil, nil, nil, map[any]int{}, l.copies.lostLocks, err
	return nil
}

// CheckRepeat logs a struct that a call is asked to store. If an earlier attempt wrote it with
// other contents, it returns the error that ended the last attempt. Any goroutine may call it.
func (l *Log) CheckRepeat(c *collection.Collection, entity any) error {
	l.structs.Lock()
	defer l.structs.Unlock()
	if a := l.attempts; a != nil && !a.add(c, entity) {
		a.refused = true
		return a.err
	}
	return nil
}

// WroteBack logs what a struct has been given by an operation that the adapter has applied:
// a key, or values from its stored row. Neither is a change of the application's.
func (l *Log) WroteBack(c *collection.Collection, op *adapters.Op, entity any) {
	l.structs.Lock()
	defer l.structs.Unlock()
	a := l.attempts
	if a == nil {
		return
	}
	if op.Action == adapters.Insert {
		a.log(event{collection: c, entity: entity, key: generatedPart(c, op.Key())})
	}
	if op.Result != nil {
		if a.results == nil {
			a.results = map[any]adapters.Record{}
		}
		result := slices.Clone(op.Result)
		_ = c.Mapping.Encode(entity, result) // in the fields' own spelling, as far as they can be encoded
		a.results[entity] = result
	}
}

// generatedPart returns the column of an inserted key that other entities would refer to, if it was generated.
func generatedPart(c *collection.Collection, key adapters.Key) adapters.Value {
	for i := len(key) - 1; i > 0; i-- {
		if c.Storage().Defaults.Has(i) && key[i].Kind() != adapters.KindTime {
			return key[i]
		}
	}
	return key[0]
}

func (a *Attempts) log(e event) {
	if a.events == nil {
		a.events = make([]event, 0, 2) // one insert makes two
	}
	a.events = append(a.events, e)
}

// indexed returns the inserts of the present attempt so far.
func (a *Attempts) indexed() *inserts {
	if a.inserts == nil {
		a.inserts = newInserts()
	}
	a.inserts.catchUp(a.events)
	return a.inserts
}

// add records a write, and reports whether it agrees with the earlier attempts.
func (a *Attempts) add(c *collection.Collection, entity any) bool {
	contents := make(adapters.Record, len(c.Schema.Columns))
	if c.Mapping.Encode(entity, contents) != nil {
		return true // the write itself will say what is wrong
	}
	keyless := c.LacksKey(c.Schema.Key(contents))
	if token := c.Schema.Token; token != nil {
		contents[token.Column] = adapters.Value{}
	}
	for i := 0; c.Mapping.Owned && i < len(contents); i++ {
		if column := &c.Schema.Columns[i]; column.Created || column.Updated || column.ReadOnly {
			contents[i] = adapters.Value{}
		}
	}
	for i, v := range a.results[entity] {
		if contents[i] == v { // a trigger may set another value each time
			contents[i] = adapters.Value{}
		}
	}
	a.log(event{collection: c, entity: entity, contents: contents, keyless: keyless})
	before, ok := a.earlier[entity]
	if !ok {
		return true
	}
	n := a.seen[entity]
	if a.seen[entity]++; n >= len(before) {
		return true
	}
	for i, v := range contents {
		ownKey := n > 0 && i < c.Schema.KeyColumns // after its first write the struct may hold a generated one
		if v != before[n].contents[i] && !ownKey && !before[n].follows(i, v, a.indexed()) {
			return false
		}
	}
	return true
}
