package write

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/plan"
)

// taskList holds a save's tasks, in the order given. No task before next is pending.
type taskList struct {
	all     []task
	next    int
	touched []*task // those that have left pending, in order, for undoing
	mutates bool    // some task is a Mutate
	finds   bool    // some task is an UpsertBy
	merges  bool    // some task may have to be merged with its stored record
	key     adapters.Key
}

// keyOf returns a task's key as it stands now, in a buffer that the next call overwrites.
func (l *taskList) keyOf(t *task) (_ adapters.Key, err error) {
	l.key, err = t.readKey(l.key)
	return l.key, err
}

// add appends a task, for which the list must have room.
func (l *taskList) add(c *collection.Collection, item Item) *task {
	l.all = l.all[:len(l.all)+1]
	t := &l.all[len(l.all)-1]
	t.Item, t.collection, t.index = item, c, len(l.all)-1
	l.mutates, l.finds = l.mutates || item.Op == contracts.OpMutate, l.finds || item.By != nil
	l.merges = l.merges || c.Mapping.Owned && !c.Storage().KeepsColumns && item.Op != contracts.OpAdd &&
		item.Op != contracts.OpDelete && item.Op != contracts.OpDeleteByKey
	return t
}

// pending moves on to the first pending task and returns it, or nil.
func (l *taskList) pending() *task {
	for ; l.next < len(l.all); l.next++ {
		if t := &l.all[l.next]; t.state == pending {
			return t
		}
	}
	return nil
}

func (l *taskList) any(is func(*task) bool) bool {
	for i := range l.all {
		if is(&l.all[i]) {
			return true
		}
	}
	return false
}

// onlyAdds reports whether the tasks are one run of inserts into one collection.
func (l *taskList) onlyAdds() bool {
	return !l.any(func(t *task) bool { return t.asked() != contracts.OpAdd || t.collection != l.all[0].collection })
}

// describe sums the tasks up for the planner.
func (l *taskList) describe() plan.Writes {
	w := plan.Writes{Entities: l.countEntities(), Several: len(l.all) > 1}
	for i := range l.all {
		t := &l.all[i]
		w.Payment = w.Payment || t.collection.Mapping.Payment
		w.Tokenless = w.Tokenless || t.Op == contracts.OpMutate && !t.collection.HasToken()
	}
	return w
}

// identity tells entities apart. One that has no key yet goes by its pointer, and a bad item by its task.
type identity struct {
	id      collection.ID
	pointer any
}

func (l *taskList) identify(t *task) identity {
	switch key, err := l.keyOf(t); {
	case err != nil:
		return identity{pointer: t}
	case t.Entity != nil && t.collection.LacksKey(key):
		return identity{pointer: t.Entity}
	default:
		return identity{id: t.collection.ID(key)}
	}
}

// countEntities counts the distinct entities, until more could not change the decision.
func (l *taskList) countEntities() int {
	if len(l.all) <= 1 {
		return len(l.all)
	}
	if !plan.EnoughEntities(len(l.all)) { // then all that matters is whether there is a second
		first := l.identify(&l.all[0])
		if l.any(func(t *task) bool { return t.index > 0 && l.identify(t) != first }) {
			return 2
		}
		return 1
	}
	seen := map[identity]struct{}{}
	for i := 0; i < len(l.all) && !plan.EnoughEntities(len(seen)); i++ {
		seen[l.identify(&l.all[i])] = struct{}{}
	}
	return len(seen)
}
