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
// attempt has written may be written again only with the same contents.
type Attempts struct {
	// Of the present attempt.
	writes  []pastWrite
	seen    map[any]int             // for each struct of earlier, how often it was written
	results map[any]adapters.Record // for a struct, what the database last made of it

	// Of those before it.
	earlier   map[any][]adapters.Record // for each struct, what was written, in order
	lostLocks *weakref.Set
	err       error // why the last one failed
	refused   bool
}

type pastWrite struct {
	entity   any
	contents adapters.Record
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
		a.earlier = map[any][]adapters.Record{}
	}
	counts := map[any]int{}
	for _, w := range a.writes {
		if counts[w.entity]++; counts[w.entity] > len(a.earlier[w.entity]) {
			a.earlier[w.entity] = append(a.earlier[w.entity], w.contents)
		}
	}
	a.writes, a.results, a.seen, a.lostLocks, a.err = nil, nil, map[any]int{}, l.copies.lostLocks, err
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

// Revised logs what a struct has been given from its stored row, which is no change of the application's.
func (l *Log) Revised(entity any, result adapters.Record) {
	l.structs.Lock()
	defer l.structs.Unlock()
	if a := l.attempts; a != nil {
		if a.results == nil {
			a.results = map[any]adapters.Record{}
		}
		a.results[entity] = slices.Clone(result)
	}
}

// add records a write, and reports whether it agrees with the earlier attempts.
func (a *Attempts) add(c *collection.Collection, entity any) bool {
	contents := make(adapters.Record, len(c.Schema.Columns))
	if c.Mapping.Encode(entity, contents) != nil {
		return true // the write itself will say what is wrong
	}
	if token := c.Schema.Token; token != nil {
		contents[token.Column] = adapters.Value{}
	}
	for i, v := range a.results[entity] {
		if contents[i] == v { // a trigger may set another value each time
			contents[i] = adapters.Value{}
		}
	}
	a.writes = append(a.writes, pastWrite{entity, contents})
	before, ok := a.earlier[entity]
	if !ok {
		return true
	}
	n := a.seen[entity]
	a.seen[entity]++
	first := 0
	if n > 0 { // after its first write the struct may hold a generated key, which differs from attempt to attempt
		first = c.Schema.KeyColumns
	}
	return n >= len(before) || slices.Equal(before[n][first:], contents[first:])
}
