// Package mynames locks names on MySQL and MariaDB, with GET_LOCK, which needs no table and no privilege.
//
// The server's locks are exclusive, so a name is several of them: a gate and some slots. Whoever
// wants the name alone holds the gate, and then waits out the slots that are in use. Whoever shares it holds one
// slot, and then checks that the gate is free; if not, it gives the slot up and queues at the gate. Its invariants:
//
//   - Each side takes its lock before it looks at the other's, so at least one of them sees the other.
//   - A lock is in the transaction's record before it is asked for, so none outlives the transaction, whatever fails.
//   - A session holds a lock at most once, and frees none but those of the record. An application's own are left alone.
//   - After [Locker.Lock] has failed, the record may list names that are not held, so the transaction takes nothing but a rollback.
//   - What the locks are called, and how many slots a name has, never changes: processes of different releases must agree.
package mynames

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/contracts"
)

// Locker locks the names of one store. It is safe for concurrent use.
// A nil Locker stands for a server without such locks, on which batches do not line up.
type Locker struct {
	server         mytext.Server
	database       string // the store's own
	rowWaitsDenied atomic.Bool
}

// Numberer is the [sqlconn.Dialect] of a connection that a [Locker] is given.
type Numberer interface {
	// ErrorNumber returns the server's number for an error, or zero.
	ErrorNumber(err error) int
}

func errorNumber(c *sqlconn.Conn, err error) int {
	if numberer, ok := c.Dialect().(Numberer); ok && err != nil {
		return numberer.ErrorNumber(err)
	}
	return 0
}

// As many can share a name as it has slots; any more wait for one. Each slot costs whoever wants the name alone two microseconds.
const (
	// manySlots is for the names that nearly every transaction shares, and few want alone.
	manySlots = 1024
	// fewSlots is for questions, which only payments share.
	fewSlots = 64
)

// name is a name, and the way in which it is wanted.
type name struct {
	gate   string
	slots  int
	shared bool
}

func (n name) slot(i int) string { return n.gate + "." + strconv.Itoa(i) }

// gateOf returns what the gate of a lock is called. The server's locks are common to all its databases, so a
// number that is not made from a table's full name is combined with the store's database.
func (l *Locker) gateOf(lock sqlstore.NameLock) string {
	if !lock.OfTable {
		lock.ID = sqlstore.LockID("database", strings.ToLower(l.database), adapters.Int(lock.ID))
	}
	return fmt.Sprintf("repokit.%016x", lock.ID)
}

// names returns the names to lock, each once. Those that many share come first, so that nobody queues for one while holding another of the list.
func (l *Locker) names(locks []sqlstore.NameLock) (names []name) {
	for _, lock := range locks {
		n := name{gate: l.gateOf(lock), slots: fewSlots, shared: lock.Shared}
		switch lock.Purpose {
		case "all", "turn":
			n.slots = manySlots
		case "name", "key", "queue":
			// A payment shares a key to hold up a lone insert, which takes no reservation here.
			if n.slots = 0; n.shared {
				continue
			}
		}
		if at := slices.IndexFunc(names, func(known name) bool { return known.gate == n.gate }); at >= 0 {
			names[at].shared = names[at].shared && n.shared
		} else {
			names = append(names, n)
		}
	}
	slices.SortStableFunc(names, func(a, b name) int { return cmp.Compare(b.slots, a.slots) })
	return names
}

// Lock serves [sqlstore.NameLocker].
func (l *Locker) Lock(c *sqlconn.Conn, locks []sqlstore.NameLock, opts sqlstore.NameOptions) error {
	if l == nil {
		return fmt.Errorf("%w: the server does not keep named locks", contracts.ErrNotSupported)
	}
	t, err := l.newTaker(c, opts)
	if err != nil {
		return err
	}
	err = t.take(t.record.add(l.names(locks), c.Savepoints()), opts.Wait == adapters.WaitInOrder)
	if err == nil && opts.Wait == adapters.WaitBeforeSnapshot {
		err = c.Run("ROLLBACK AND CHAIN") // the locks stay, and a snapshot from reading the catalogue goes
	}
	if err != nil {
		c.Abort(err)
	}
	return err
}

// LineUp takes locks that only spare batches a deadlock over their inserts. It does without
// them after the lock timeout, or if they may be part of a cycle. InnoDB then sees any cycle that is left.
func (l *Locker) LineUp(c *sqlconn.Conn, locks ...sqlstore.NameLock) error {
	if l == nil {
		return nil
	}
	t, err := l.newTaker(c, sqlstore.NameOptions{HoldsRows: true})
	if err == nil {
		err = t.take(t.record.add(l.names(locks), c.Savepoints()), false)
	}
	if errors.Is(err, errTimeout) || errors.Is(err, sqlstore.ErrCycle) {
		return nil
	}
	return err
}

// number returns an integer that the server has sent, or 0 for NULL.
func number(v driver.Value) int64 {
	switch v := v.(type) {
	case int64:
		return v
	case uint64:
		return int64(v)
	}
	n, _ := strconv.ParseInt(sqlconn.Text(v), 10, 64)
	return n
}

// ask runs a query for one integer.
func ask(c *sqlconn.Conn, sql string) (answer int64, err error) {
	_, err = c.Batch(sqlconn.Select(sql, func(row []driver.Value) error {
		answer = number(row[0])
		return nil
	}))
	return answer, err
}
