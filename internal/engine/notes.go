package engine

import (
	"slices"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// notes is what an application's transaction remembers of its reads and writes.
type notes struct {
	// structs is held to restore the caller's structs, and to read them or use history without the turn.
	structs sync.Mutex

	undo     []func(outcomeUnknown bool)
	absence  absence
	writes   writeLog
	copies   copies
	history  *history      // nil if the transaction cannot run again
	changing []*save       // those whose change functions are running
	unlocked []*Collection // those without a token that were read without a lock

	lentSQL     int  // callbacks of Store.SQL that are running
	raced       bool // a call has lost a race
	feignedRace bool // a change function has returned an error that looks like that
}

// noteMark is a place in the notes that a rollback can return to.
type noteMark struct{ undo, writes, copies int }

func (n *notes) mark() noteMark { return noteMark{len(n.undo), n.writes.mark(), n.copies.count} }

func (n *notes) wroteSince(mark noteMark) bool { return len(n.writes.entries) > mark.writes }

// onRollBack registers a way to take back what a call did outside the store.
func (n *notes) onRollBack(undo func(outcomeUnknown bool)) { n.undo = append(n.undo, undo) }

func (n *notes) undoTo(mark noteMark, outcomeUnknown bool) {
	n.structs.Lock()
	defer n.structs.Unlock()
	for _, undo := range slices.Backward(n.undo[mark.undo:]) {
		undo(outcomeUnknown)
	}
	n.undo = n.undo[:mark.undo]
	n.writes.truncate(mark.writes)
	n.absence.rewind(mark.writes)
	n.copies.rewind(mark, outcomeUnknown)
}

// noteWrite records an operation that the adapter has applied.
func (n *notes) noteWrite(c *Collection, op *adapters.Op) {
	n.writes.add(c.logID(op.Key()), op.GenerateKey)
	if cascader := c.engine.cascader; cascader != nil && cascader.Cascades(op.Schema, op.Action) {
		n.writes.add(anyEntity, false)
	}
}

// noteSQL records that raw SQL may write anything from here on, if a callback has the connection.
func (t *transaction) noteSQL() {
	if t.lentSQL > 0 && !t.request.ReadOnly && !t.inSnapshot {
		t.writes.add(anyEntity, false)
	}
}

func (n *notes) noteUnlocked(c *Collection) {
	if !slices.Contains(n.unlocked, c) {
		n.unlocked = append(n.unlocked, c)
	}
}

// isChanging reports whether a save is in the middle of its work on an entity.
func (n *notes) isChanging(except *save, c *Collection, key adapters.Key) bool {
	return slices.ContainsFunc(n.changing, func(s *save) bool { return s != except && s.mayWrite(c) && s.rows.find(c, key) != nil })
}

func (s *save) mayWrite(c *Collection) bool {
	return s.tasks[0].collection.mayBe(c) || slices.ContainsFunc(s.claimed, func(b *Batch) bool { return b.Collection.mayBe(c) })
}

// vetWrite refuses an Update, Upsert or Delete of an entity without a token that no lock has kept as it was read.
func (t *transaction) vetWrite(task *task) error {
	switch unlocked := task.Op != contracts.OpDelete && slices.Contains(t.unlocked, task.collection); {
	case unlocked && t.engine.hasLocks():
		return errNoToken
	case unlocked:
		return t.engine.lacks(tokenlessWork, capabilities.Locks)
	case t.copies.lostLock(task.Entity):
		return invalidf("the entity has no token, and its lock ended with the nested transaction or the attempt that read it; read it again")
	default:
		return nil
	}
}
