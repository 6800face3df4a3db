package mynames

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// taker is one call's work of taking names.
type taker struct {
	*Locker
	sqlstore.NameOptions
	conn     *sqlconn.Conn
	record   *record
	deadline time.Time
}

func (l *Locker) newTaker(c *sqlconn.Conn, opts sqlstore.NameOptions) (*taker, error) {
	locks, err := c.SessionLocks(func() sqlconn.SessionLocks { return new(record) })
	if err != nil {
		return nil, err
	}
	c.DelayLockClock()
	r, _ := locks.(*record) // no other dialect works on this session
	return &taker{Locker: l, NameOptions: opts, conn: c, record: r, deadline: time.Now().Add(c.LockTimeout())}, nil
}

// An obstacle is why a name could not be had at once.
const (
	gateHeld = iota
	slotHeld
	obstacles
)

// mine is a condition: the session holds the lock.
func mine(lock string) string { return "IS_USED_LOCK('" + lock + "') <=> CONNECTION_ID()" }

// got is a condition: the session holds the lock, which it takes if that is free within so many seconds.
func got(lock, seconds string) string {
	return "(" + mine(lock) + " OR GET_LOCK('" + lock + "', " + seconds + ") <=> 1)"
}

// take takes the names of some entries, in order. mayYield means that nothing has been done under the transaction's names yet.
//
// In a cycle of names the server refuses whoever closes it, even a caller that has given way before and now keeps
// the order. Such a caller frees its names instead of failing, and begins again with the one that it was refused.
func (t *taker) take(entries []*entry, mayYield bool) error {
	for len(entries) > 0 {
		at, obstacle, err := t.try(entries)
		if err != nil || at == len(entries) {
			return err
		}
		blocked := entries[at]
		switch {
		case !blocked.shared:
			err = t.awaitAlone(blocked, obstacle)
		case obstacle == gateHeld:
			err = t.awaitShare(blocked)
		default:
			err = t.findSlot(blocked)
			at-- // it has yet to check the gate
		}
		if entries = entries[at+1:]; mayYield && errors.Is(err, errRefused) && time.Now().Before(t.deadline) {
			entries, err = t.record.release(func(*entry) bool { return true }, t.conn.Run)
			if at = slices.Index(entries, blocked); err == nil {
				entries = slices.Concat(entries[at:at+1], entries[:at], entries[at+1:])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// try takes names in one statement, without waiting, and stops at the first that has an obstacle.
func (t *taker) try(entries []*entry) (at, obstacle int, err error) {
	var sql strings.Builder
	sql.WriteString("SELECT CASE")
	stopIf := func(condition string, at, obstacle int) {
		sql.WriteString(" WHEN " + condition + " THEN " + strconv.Itoa(at*obstacles+obstacle))
	}
	for i, e := range entries {
		if e.shared {
			if e.locks == nil {
				t.record.expect(e, e.slot(rand.N(e.slots)))
			}
			slot := e.locks[0]
			stopIf("NOT "+got(slot, "0"), i, slotHeld)
			stopIf("IS_USED_LOCK('"+e.gate+"') <> CONNECTION_ID()", i, gateHeld)
			sql.WriteString(" + 0 * RELEASE_LOCK('" + slot + "')")
			continue
		}
		t.record.expect(e, e.gate)
		stopIf("NOT (GET_LOCK('"+e.gate+"', 0) <=> 1)", i, gateHeld)
		if e.slots > 0 {
			stopIf("COALESCE("+e.holdersOfSlots(0, e.slots)+") IS NOT NULL", i, slotHeld)
		}
	}
	answer, err := ask(t.conn, sql.String()+" ELSE "+strconv.Itoa(len(entries)*obstacles)+" END")
	return int(answer) / obstacles, int(answer) % obstacles, err
}

// holdersOfSlots lists expressions for the sessions that hold some slots, which are NULL for free ones.
func (n name) holdersOfSlots(first, count int) string {
	var list strings.Builder
	for i := first; i < first+count; i++ {
		list.WriteString(",IS_USED_LOCK('" + n.slot(i) + "')")
	}
	return list.String()[1:]
}

// slots returns which of some slots are free, and which are another session's.
func (t *taker) slots(n name, first, count int) (free, others []string, err error) {
	_, err = t.conn.Batch(sqlconn.Select("SELECT CONNECTION_ID(), "+n.holdersOfSlots(first, count), func(row []driver.Value) error {
		for i, holder := range row[1:] {
			if holder == nil {
				free = append(free, n.slot(first+i))
			} else if number(holder) != number(row[0]) {
				others = append(others, n.slot(first+i))
			}
		}
		return nil
	}))
	return free, others, err
}

// awaitAlone takes the gate, and then each slot that another holds. Nobody keeps a slot that was taken after the gate.
func (t *taker) awaitAlone(e *entry, obstacle int) error {
	if obstacle == gateHeld {
		if _, err := t.await(e, e.gate, "1"); err != nil {
			return err
		}
	}
	if e.slots == 0 {
		return nil
	}
	_, others, err := t.slots(e.name, 0, e.slots)
	for i := 0; err == nil && i < len(others); i++ {
		_, err = t.await(e, others[i], "1")
	}
	return err
}

// awaitShare queues at the gate, and takes a slot as it passes through, so that the next in the queue cannot overtake it.
func (t *taker) awaitShare(e *entry) error {
	const noSlot, gotSlot = 1, 2
	for {
		slot := e.locks[0]
		answer, err := t.await(e, e.gate, fmt.Sprintf("IF(%s, %d, %d) + 0 * RELEASE_LOCK('%s')", got(slot, "0"), gotSlot, noSlot, e.gate))
		if err != nil {
			return err
		}
		if t.record.forget(e, slot); answer == gotSlot {
			return nil
		}
		if err := t.findSlot(e); err != nil {
			return err
		}
		if at, _, err := t.try([]*entry{e}); err != nil || at == 1 {
			return err
		}
	}
}

// findSlot replaces an entry's slot, which another holds, with one that is free. If it sees none, it waits for the one that it has.
func (t *taker) findSlot(e *entry) error {
	free, _, err := t.slots(e.name, rand.N(e.slots/fewSlots)*fewSlots, fewSlots)
	switch {
	case err != nil:
		return err
	case free == nil:
		_, err = t.await(e, e.locks[0], "1")
		return err
	}
	t.record.forget(e, free[rand.N(len(free))])
	return nil
}

// await waits for one of the server's locks. It returns the value that an expression has once that is held, which must be positive.
func (t *taker) await(e *entry, lock, then string) (answer int64, err error) {
	if t.Wait == adapters.WaitNever {
		return 0, sqlstore.ErrNameTaken
	}
	t.record.expect(e, lock)
	lookout := lookout{taker: t, lock: lock, start: time.Now()}
	for {
		left := time.Until(t.deadline)
		limit := left
		if t.HoldsRows {
			limit = lookout.nextLook(left)
		}
		if answer, err = t.waitAtMost(limit, lock, then); answer > 0 || err != nil {
			return answer, err
		}
		if limit >= left {
			return 0, errTimeout
		}
		if err := lookout.look(); err != nil {
			return 0, err
		}
	}
}
