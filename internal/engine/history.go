package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// history keeps a retried transaction from applying a change twice. A function
// that debits a struct from outside itself debits it again on its second run,
// and the restored token would let that through.
type history struct {
	writes  []pastWrite               // of the present attempt
	earlier map[any][]adapters.Record // for each struct, what earlier attempts wrote, in order
	seen    map[any]int               // for each of those, its writes in the present attempt
	results map[any]adapters.Record   // for a struct, what the database last made of it in the present attempt
	err     error                     // why the last attempt failed
	refused bool
}

type pastWrite struct {
	entity   any
	contents adapters.Record
}

// noteContents adds the structs that a call is asked to store to the history, and ends the
// transaction if that refuses one. It comes before anything that may fail, and so needs no turn.
func (t *transaction) noteContents(tasks []task) error {
	t.structs.Lock()
	defer t.structs.Unlock()
	for i := 0; t.history != nil && i < len(tasks); i++ {
		if tasks[i].Entity == nil || tasks[i].Op == contracts.OpDelete {
			continue
		}
		if err := t.history.note(&tasks[i]); err != nil {
			t.end(err)
			return err
		}
	}
	return nil
}

// noteResult tells the history what a struct has been given from its stored row.
func (t *transaction) noteResult(entity any, result adapters.Record) {
	t.structs.Lock()
	defer t.structs.Unlock()
	if h := t.history; h != nil {
		if h.results == nil {
			h.results = map[any]adapters.Record{}
		}
		h.results[entity] = slices.Clone(result)
	}
}

// leaveHistory keeps calls that come after the attempt's end out of the history.
func (t *transaction) leaveHistory() {
	t.structs.Lock()
	defer t.structs.Unlock()
	t.history = nil
}

// note records a write, and returns the last attempt's error if that wrote the same struct with other contents.
func (h *history) note(t *task) error {
	contents := make(adapters.Record, len(t.collection.schema.Columns))
	if t.collection.mapping.Encode(t.Entity, contents) != nil {
		return nil // the write itself will say what is wrong
	}
	if token := t.collection.schema.Token; token != nil {
		contents[token.Column] = adapters.Value{}
	}
	for i, v := range h.results[t.Entity] {
		if contents[i] == v { // not the application's change, and a trigger may set another value each time
			contents[i] = adapters.Value{}
		}
	}
	h.writes = append(h.writes, pastWrite{t.Entity, contents})
	before, ok := h.earlier[t.Entity]
	if !ok {
		return nil
	}
	n := h.seen[t.Entity]
	h.seen[t.Entity]++
	if n < len(before) && !sameContents(t.collection, before[n], contents, n > 0) {
		h.refused = true
		return h.err
	}
	return nil
}

// sameContents compares two writes of a struct. After its first write it may
// hold a generated key, which differs from attempt to attempt.
func sameContents(c *Collection, a, b adapters.Record, ignoreKey bool) bool {
	if ignoreKey {
		return slices.Equal(a[c.schema.KeyColumns:], b[c.schema.KeyColumns:])
	}
	return slices.Equal(a, b)
}

// startOver closes an attempt that failed with err.
func (h *history) startOver(err error) {
	if h.earlier == nil {
		h.earlier = map[any][]adapters.Record{}
	}
	counts := map[any]int{}
	for _, w := range h.writes {
		if counts[w.entity]++; counts[w.entity] > len(h.earlier[w.entity]) {
			h.earlier[w.entity] = append(h.earlier[w.entity], w.contents)
		}
	}
	h.writes, h.results, h.seen, h.err = nil, nil, map[any]int{}, err
}
