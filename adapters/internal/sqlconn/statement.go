package sqlconn

import (
	"database/sql/driver"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/repokit/repokit/contracts"
)

// Statement is SQL with its arguments.
type Statement struct {
	SQL  string
	Args []driver.NamedValue
	// Once keeps the statement out of the driver's cache, so that it is planned afresh.
	Once bool
	// Commits means that a write is stored if the statement succeeds.
	Commits bool
	// Long means that the statement may run long. On an embedded database, only such
	// a statement can be interrupted, since that costs the driver a goroutine.
	Long bool
	// Script means that the text holds several statements of an application's. It is
	// neither cached nor tried again, since the first may be done when a later one fails.
	Script bool
	// Fragment means that a query holds a piece of an application's SQL, which is blamed if the database refuses it.
	Fragment bool
}

// Bind appends an argument, and returns its number.
func (s *Statement) Bind(value driver.Value) int {
	s.Args = append(s.Args, driver.NamedValue{Ordinal: len(s.Args) + 1, Value: value})
	return len(s.Args)
}

// Statement returns a statement whose arguments go into a buffer of the
// connection's. It must run before the next one is made.
func (c *Conn) Statement(sql string, args ...driver.Value) Statement {
	s := Statement{SQL: sql, Args: c.args[:0]}
	for _, arg := range args {
		s.Bind(arg)
	}
	return s
}

// stopsByContext reports whether an interrupt has to reach a statement through its context.
// Over a network that costs the connection, which would leave a commit in doubt.
func (c *Conn) stopsByContext(s *Statement) bool {
	if c.network == nil {
		return s.Long
	}
	return !s.Commits && !c.network.Cancellable()
}

// verb is what send does with a statement once it is prepared.
type verb int

const (
	check verb = iota
	exec
	query
)

// answer holds the driver's answer to a verb.
type answer struct {
	inputs int
	result Result
	cursor Cursor
}

// send prepares a statement and runs it. It tries again while the database is busy.
func (c *Conn) send(s *Statement, v verb) (a answer, err error) {
	if cap(s.Args) > cap(c.args) {
		c.args = make([]driver.NamedValue, 0, cap(s.Args))
	}
	if c.watch.timesStatements {
		c.watch.restartLockClock()
	}
	for {
		if err := c.refusal(); err != nil {
			return a, err
		}
		prepared, err := c.driver.Prepare(c.watch.driverContext(false), s.SQL, !s.Once && !s.Script && !c.Stateless())
		if err != nil && errors.Is(err, contracts.ErrNotSupported) {
			c.Retire() // the statement may have put the driver into another mode
		}
		commitSent := err == nil && s.Commits
		if commitSent {
			if err := c.refusal(); err != nil { // preparing may have waited for a lock
				return a, err
			}
			c.unverified = false
		}
		switch ctx := c.watch.driverContext(c.stopsByContext(s)); {
		case err != nil:
		case v == exec:
			a.result, err = prepared.Exec(ctx, s.Args)
		case v == query:
			a.cursor, err = prepared.Query(ctx, s.Args)
		default:
			a.inputs = prepared.Inputs()
		}
		if err == nil {
			if c.unverified = false; v == exec && s.Commits {
				err = c.committed()
			}
			return a, err
		}
		if s.Script || !c.waitIfBusy(err) {
			return answer{}, c.fail(err, commitSent)
		}
	}
}

// waitIfBusy waits a moment for a lock that the database does not wait for itself, and reports whether to
// try again. The moment stays short, or a newcomer would overtake those who have waited long.
func (c *Conn) waitIfBusy(err error) bool {
	if c.dialect.Classify(err).Cause != Busy || c.tx.open && c.dialect.AfterFailure() != TxOpen || c.waited >= c.watch.lockTimeout {
		return false
	}
	start := time.Now()
	time.Sleep(200*time.Microsecond + rand.N(time.Millisecond))
	c.waited += time.Since(start)
	return true
}

// Prepare checks a statement, and returns its number of arguments, or -1 if that is not known.
func (c *Conn) Prepare(s Statement) (inputs int, err error) {
	a, err := c.send(&s, check)
	if err != nil {
		return -1, err
	}
	return a.inputs, nil
}

// Result runs a statement whose rows are of no interest.
func (c *Conn) Result(s Statement) (Result, error) {
	a, err := c.send(&s, exec)
	return a.result, err
}

// Exec runs a write, and returns the number of rows that it changed.
func (c *Conn) Exec(s Statement) (int, error) {
	a, err := c.send(&s, exec)
	if err != nil {
		return 0, err
	}
	changed, err := a.result.RowsAffected()
	return int(changed), err
}

// Run runs SQL that has no arguments, unprepared.
func (c *Conn) Run(sql string) error {
	_, err := c.Result(Statement{SQL: sql, Once: true})
	return err
}

// Open runs a statement that returns rows.
func (c *Conn) Open(s Statement) (Rows, error) {
	a, err := c.send(&s, query)
	if err == nil {
		c.reading = true
	}
	return Rows{Driver: a.cursor, conn: c, commits: s.Commits}, err
}

// Query calls each for every row, which it may not keep, until it returns an error.
func (c *Conn) Query(s Statement, each func(row []driver.Value) error) error {
	if c.log != nil {
		return c.log.query(c, s, each)
	}
	if s.Fragment {
		c.runsFragment = true
		defer func() { c.runsFragment = false }()
	}
	a, err := c.send(&s, query)
	if err != nil {
		return err
	}
	rows := Rows{Driver: a.cursor, conn: c, commits: s.Commits}
	defer func() { _ = rows.Close() }()
	width := len(rows.Driver.Columns())
	c.row = slices.Grow(c.row[:0], width)[:width]
	for {
		more, err := rows.Next(c.row)
		if !more {
			return err
		}
		if err := each(c.row); err != nil {
			return err
		}
	}
}
