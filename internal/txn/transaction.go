package txn

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/undo"
)

// Transaction is one attempt of an outermost Transact, with what it remembers of
// its reads and writes. It belongs to whoever has the turn.
type Transaction struct {
	Log      undo.Log
	Receipts receipt.Held

	backend     *backend.Backend
	planner     *plan.Planner
	backendTx   *backend.Tx
	absence     *locking.Absence // nil in a read-only transaction
	absenceRoom locking.Absence  // spares absence an allocation

	savepoints int                      // of nested scopes and atomic batches
	lentSQL    int                      // callbacks of Store.SQL and Lend that are running
	changing   []changes                // the saves whose change functions are running, innermost last
	unlocked   []*collection.Collection // those without a token that were read without a lock

	// maxAttempts starts as the outermost call's limit, and nested work may lower it.
	// askedAttempts is that call's own Attempts option.
	maxAttempts, askedAttempts int
	flexible                   bool // no call has chosen a limit
	race                       race

	joined bool // it is a savepoint in an application's transaction
	// shared is what the application knows the transaction by. Any goroutine may read it.
	shared atomic.Pointer[sharedTx]
}

// race is what a transaction knows about the origin of a conflict that ends it.
type race uint8

const (
	raceUnseen   race = iota
	raceReported      // only a change function has returned one, perhaps of its own making
	raceLost          // a write has met a stale token
)

func newTransaction(c *backend.Call, planner *plan.Planner, maxAttempts, askedAttempts int) *Transaction {
	t := &Transaction{backend: c.Backend, planner: planner, backendTx: c.Tx, maxAttempts: maxAttempts, askedAttempts: askedAttempts}
	if !c.Tx.ReadOnly() {
		t.absenceRoom = locking.NewAbsence(&t.Log)
		t.absence = &t.absenceRoom
	}
	return t
}

// LimitAttempts keeps the transaction from running nested work more often than that work's options allow.
// A transition without an Attempts option goes by the outermost call's option, or else gets one attempt.
func (t *Transaction) LimitAttempts(asked int, transition bool) {
	if asked > 0 || transition {
		t.maxAttempts, t.flexible = min(t.maxAttempts, cmp.Or(asked, t.askedAttempts, 1)), false
	}
}

// Conflicted records that a write has met a stale token.
func (t *Transaction) Conflicted() { t.race = raceLost }

// ChangeFailed records the error of a change function, which is no reason to retry even if it reads like one.
func (t *Transaction) ChangeFailed(err error) {
	if errs.LostRace(err) {
		t.race = max(t.race, raceReported)
	}
}

// lostRace reports whether another attempt might succeed where this one ended with err. failed is what made it rollback-only, or nil.
func (t *Transaction) lostRace(err, failed error) bool {
	if errors.Is(err, contracts.ErrOutcomeUnknown) {
		return false
	}
	return errs.LostRace(failed) || errs.LostRace(err) && t.race != raceReported
}

// maxFollowedToRetry is how many entities without a token the undo log follows, so that a retry can refuse to write
// them without their locks. Following all would double the time of a long read. The rest count as loaded outside the transaction.
const maxFollowedToRetry = 32

// HandOut records an entity that the application is given, decoded from the record.
func (t *Transaction) HandOut(c *collection.Collection, record adapters.Record, entity any) {
	mayRetry := (t.flexible || t.backendTx.Attempt < t.maxAttempts) && t.Log.Reads() < maxFollowedToRetry
	t.Log.Read(c, record, entity, !c.HasToken() && !t.backendTx.ReadOnly() && (t.savepoints > 0 || mayRetry))
}

// ReadUnlocked records that entities of a collection are read without a lock.
func (t *Transaction) ReadUnlocked(c *collection.Collection) {
	if !c.HasToken() && !slices.Contains(t.unlocked, c) {
		t.unlocked = append(t.unlocked, c)
	}
}

// CheckRepeat ends the transaction if it is asked to store a struct that an earlier attempt stored
// with other contents. A write that fails counts too, so CheckRepeat comes before any other check, and needs no turn.
func (t *Transaction) CheckRepeat(c *collection.Collection, entity any) error {
	err := t.Log.CheckRepeat(c, entity)
	if err != nil {
		t.backendTx.End(err)
	}
	return err
}

// CheckLocked refuses an Update, Upsert or Delete of an entity that has no token, and has not stayed locked since it was read.
func (t *Transaction) CheckLocked(c *collection.Collection, op contracts.Op, entity any) error {
	switch {
	case op != contracts.OpDelete && slices.Contains(t.unlocked, c):
		return t.planner.RefuseUnlocked()
	case t.Log.LostLock(entity):
		return errs.Invalidf("the entity has no token, and its lock ended with the nested transaction or the attempt that read it; read it again")
	default:
		return nil
	}
}

// Wrote records an operation of an entity that the adapter has applied.
func (t *Transaction) Wrote(c *collection.Collection, op *adapters.Op, entity any) {
	t.Log.WroteBack(c, op, entity)
	t.Log.Wrote(c, op)
	if t.backend.Cascades(op.Schema, op.Action) {
		t.Log.WroteUnseen()
	}
}

// expectSQL records that raw SQL may write anything from here on, if a callback has the connection.
func (t *Transaction) expectSQL() {
	if t.lentSQL > 0 && !t.backendTx.ReadOnly() {
		t.Log.WroteUnseen()
	}
}

func (t *Transaction) undoTo(mark undo.Mark, outcomeUnknown bool) {
	t.Log.RollBack(mark, outcomeUnknown)
	t.absence.RolledBack()
}
