package mynames

import (
	"slices"
	"strings"
	"sync"
)

// record is a transaction's names. It implements [sqlconn.SessionLocks].
type record struct {
	// mu is needed because an application's transaction may end on any goroutine. It is not held during a statement.
	mu      sync.Mutex
	entries []*entry
}

// entry is a name that the transaction holds, or is taking.
type entry struct {
	name
	depth int
	// locks are those of the server's that the session may hold for it.
	locks []string
}

// add returns new entries for the names that the transaction does not hold yet.
func (r *record) add(names []name, depth int) (added []*entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, n := range names {
		if !slices.ContainsFunc(r.entries, func(e *entry) bool { return e.gate == n.gate && (n.shared || !e.shared) }) {
			added = append(added, &entry{name: n, depth: depth})
		}
	}
	r.entries = append(r.entries, added...)
	return added
}

// expect comes before a statement that may take a lock for an entry.
func (r *record) expect(e *entry, lock string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(e.locks, lock) {
		e.locks = append(e.locks, lock)
	}
}

// forget follows a statement that has shown that an entry holds no lock, or none but those to keep.
func (r *record) forget(e *entry, keep ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e.locks = keep
}

// Merge implements [sqlconn.SessionLocks].
func (r *record) Merge(depth int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.entries {
		e.depth = min(e.depth, depth)
	}
}

// Free implements [sqlconn.SessionLocks].
func (r *record) Free(depth int, run func(sql string) error) error {
	freed := func(e *entry) bool { return e.depth >= depth }
	if _, err := r.release(freed, run); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries = slices.DeleteFunc(r.entries, freed)
	return nil
}

// release frees the locks of some entries, and returns those, which stay in the record.
func (r *record) release(which func(*entry) bool, run func(sql string) error) (released []*entry, err error) {
	var calls []string
	r.mu.Lock()
	for _, e := range r.entries {
		if which(e) {
			released = append(released, e)
			for _, lock := range e.locks {
				calls = append(calls, "RELEASE_LOCK('"+lock+"')")
			}
		}
	}
	r.mu.Unlock()
	if calls == nil {
		return released, nil
	}
	slices.Reverse(calls) // whoever is woken then finds the later ones free
	// Not DO, which on MariaDB hides an error. The limit overrides any sql_select_limit of an application's.
	if err := run("SELECT " + strings.Join(calls, ", ") + " LIMIT 1"); err != nil {
		return nil, err
	}
	for _, e := range released {
		r.forget(e)
	}
	return released, nil
}
