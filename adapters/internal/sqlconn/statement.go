package sqlconn

import (
	"context"
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/contracts"
)

const (
	maxStatements = 256
	// maxCachedSQL keeps the statements of huge filters out of the cache.
	maxCachedSQL = 16 << 10
	maxKeptArgs  = 64
)

// Statement is SQL with its arguments.
type Statement struct {
	SQL  string
	Args []driver.NamedValue
	// Once keeps the statement out of the cache, so that it is planned afresh.
	Once bool
	// Commits means that a write is stored if the statement succeeds.
	Commits bool
	// Long means that it is worth the cost of making the statement interruptible.
	Long bool
	// Script means several statements, of which the first may be done when a later one fails.
	Script bool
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

type runner interface {
	driver.StmtExecContext
	driver.StmtQueryContext
}

type statement interface {
	driver.Stmt
	runner
}

type unprepared struct {
	driver Driver
	sql    string
}

func (u unprepared) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return u.driver.ExecContext(ctx, u.sql, args)
}

func (u unprepared) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return u.driver.QueryContext(ctx, u.sql, args)
}

func (c *Conn) prepare(s *Statement) (runner, error) {
	if s.Once || s.Script || len(s.SQL) > maxCachedSQL || c.Stateless() {
		return unprepared{c.backend.Driver(), s.SQL}, nil
	}
	if cached, ok := c.statements[s.SQL]; ok {
		return cached, nil
	}
	for sql, evicted := range c.statements { // in random order
		if len(c.statements) < maxStatements {
			break
		}
		delete(c.statements, sql)
		_ = evicted.Close() // a lost connection shows in the next step
	}
	prepared, err := c.backend.Driver().PrepareContext(context.Background(), s.SQL)
	if err != nil {
		return nil, err
	}
	cached, ok := prepared.(statement)
	if !ok {
		c.Retire()
		return nil, fmt.Errorf("%w: this statement needs a driver connection of its own", contracts.ErrNotSupported)
	}
	c.statements[s.SQL] = cached
	return cached, nil
}

// Prepare checks a statement, and returns its number of arguments, or -1 if that is not known.
func (c *Conn) Prepare(s Statement) (inputs int, err error) {
	inputs = -1
	err = c.send(&s, func(_ context.Context, r runner) error {
		if prepared, ok := r.(statement); ok {
			inputs = prepared.NumInput()
		}
		return nil
	})
	return inputs, err
}

// Prepared returns how many statements the cache holds.
func (c *Conn) Prepared() int { return len(c.statements) }

func (c *Conn) send(s *Statement, run func(context.Context, runner) error) error {
	if cap(s.Args) > cap(c.args) {
		c.args = make([]driver.NamedValue, 0, cap(s.Args))
	}
	for {
		if err := c.refusal(); err != nil {
			return err
		}
		prepared, err := c.prepare(s)
		commitSent := err == nil && s.Commits
		if commitSent {
			if err := c.refusal(); err != nil { // preparing may have waited for a lock
				return err
			}
			c.untouched = false
		}
		if err == nil {
			err = run(c.driverContext(s), prepared)
		}
		if err == nil {
			c.untouched = false
			return nil
		}
		if s.Script || !c.backend.Classify(err).Busy || c.tx.open && c.backend.AfterFailure() != Usable || !c.pause() {
			return c.fail(err, commitSent)
		}
	}
}

// Result runs a statement whose rows are of no interest.
func (c *Conn) Result(s Statement) (result driver.Result, err error) {
	err = c.send(&s, func(ctx context.Context, r runner) (err error) {
		result, err = r.ExecContext(ctx, s.Args)
		return err
	})
	if err == nil && s.Commits {
		err = c.confirmed()
	}
	return result, err
}

// Exec runs a write, and returns the number of rows that it changed.
func (c *Conn) Exec(s Statement) (int, error) {
	result, err := c.Result(s)
	if err != nil {
		return 0, err
	}
	changed, err := result.RowsAffected()
	return int(changed), err
}

// Run runs SQL that has no arguments, unprepared.
func (c *Conn) Run(sql string) error {
	_, err := c.Result(Statement{SQL: sql, Once: true})
	return err
}
