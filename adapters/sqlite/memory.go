package sqlite

import (
	"os"
	"sync"
)

// memory is the temporary directory that stands in for a database in
// memory, of which SQLite would give each connection its own or make readers wait.
type memory struct {
	dir   string
	name  string // under which stores share it
	users int
}

// memories are the shared ones, by name.
var memories = struct {
	sync.Mutex
	shared map[string]*memory
}{shared: map[string]*memory{}}

// useMemory counts a store as a user until release. Unless shared is set, the result is always a new one.
func useMemory(name string, shared bool) (*memory, error) {
	memories.Lock()
	defer memories.Unlock()
	m := memories.shared[name]
	if m == nil || !shared {
		dir, err := os.MkdirTemp("", "repokit-")
		if err != nil {
			return nil, err
		}
		if m = (&memory{dir: dir, name: name}); shared {
			memories.shared[name] = m
		}
	}
	m.users++
	return m, nil
}

// release removes the database with its last user.
func (m *memory) release() error {
	memories.Lock()
	defer memories.Unlock()
	if m.users--; m.users > 0 {
		return nil
	}
	if memories.shared[m.name] == m {
		delete(memories.shared, m.name)
	}
	return os.RemoveAll(m.dir)
}
