package write

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/txn"
)

// memory is all that a save allocates. A store keeps a few for later saves,
// because touching fresh memory would take a sixth of the time of a batch of inserts.
type memory struct {
	save     save
	tasks    arena[task]
	pointers arena[*task]
	ops      arena[adapters.Op]
	rows     arena[row]
	values   arena[adapters.Value]
}

const (
	spareMemories = 4
	// maxKeptTasks keeps a rare, huge batch from pinning its memory.
	maxKeptTasks = 2048
	// maxBlock is the size at which an arena's blocks stop doubling.
	maxBlock = 1 << 14
)

// takeMemory returns a spare memory or a new one. A save in a transaction always gets a new one, which the undo log keeps.
func (p *Path) takeMemory(ctx context.Context) *memory {
	if txn.Of(ctx, p.backend) != nil {
		return &memory{}
	}
	select {
	case m := <-p.spare:
		return m
	default:
		return &memory{}
	}
}

// recycle hands the save's memory on. The save is of no use afterwards.
func (s *save) recycle() {
	m, spare := s.memory, s.path.spare
	if s.scope != nil || len(s.tasks.all) > maxKeptTasks {
		return
	}
	m.save = save{}
	m.tasks.reset()
	m.pointers.reset()
	m.ops.reset()
	m.rows.reset()
	m.values.reset()
	select {
	case spare <- m:
	default:
	}
}

func (m *memory) copyOf(values []adapters.Value) adapters.Record {
	record := m.values.take(len(values))
	copy(record, values)
	return record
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
