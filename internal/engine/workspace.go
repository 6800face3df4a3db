package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
)

// workspace is the memory of a save. A store keeps a few for later saves,
// because touching fresh memory would take a sixth of the time of a batch of inserts.
type workspace struct {
	save     save
	tasks    arena[task]
	pointers arena[*task]
	ops      arena[adapters.Op]
	rows     arena[row]
	values   arena[adapters.Value]
}

const (
	keptWorkspaces = 4
	// maxKeptTasks keeps a rare, huge batch from pinning its memory.
	maxKeptTasks = 2048
	// maxBlock is the size at which an arena's blocks stop doubling.
	maxBlock = 1 << 14
)

// takeWorkspace gives a save in a transaction memory of its own, which it keeps until that ends.
func (e *Engine) takeWorkspace(ctx context.Context) *workspace {
	if e.scopeOf(ctx) != nil {
		return &workspace{}
	}
	select {
	case w := <-e.workspaces:
		return w
	default:
		return &workspace{}
	}
}

// recycle hands the save's memory on. The save is of no use afterwards.
func (s *save) recycle() {
	w, kept := s.memory, s.engine.workspaces
	if s.joined != nil || len(s.tasks) > maxKeptTasks {
		return
	}
	w.save = save{}
	w.tasks.reset()
	w.pointers.reset()
	w.ops.reset()
	w.rows.reset()
	w.values.reset()
	select {
	case kept <- w:
	default:
	}
}

// arena hands out zeroed slices from a block that it replaces when it is used up.
type arena[T any] struct {
	block []T
	used  int
}

func (a *arena[T]) take(n int) []T {
	if len(a.block)-a.used < n {
		a.block, a.used = make([]T, max(n, min(2*len(a.block), maxBlock))), 0
	}
	a.used += n
	return a.block[a.used-n : a.used : a.used]
}

func (a *arena[T]) reset() {
	clear(a.block[:a.used])
	a.used = 0
}
