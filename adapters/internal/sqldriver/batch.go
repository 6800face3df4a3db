package sqldriver

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Joining tells which statements a driver takes in one text, separated by semicolons. That is the only way
// that database/sql's drivers have to send several in one round trip, and it leaves no room for arguments.
type Joining int

const (
	// JoinNothing has each statement run by itself.
	JoinNothing Joining = iota
	// JoinCommands joins statements that return no rows.
	JoinCommands
	// JoinOneQuery also allows one of them to return rows.
	JoinOneQuery
)

// Progress tells what database/sql's interfaces do not: how far a joined text has got.
type Progress interface {
	// Completed counts the statements that have succeeded on the connection.
	Completed() int
}

const separator = "; "

func isQuery(step sqlconn.Step) bool { return step.Each != nil }

// BatchSize implements [sqlconn.Runner].
func (r *Runner) BatchSize(steps []sqlconn.Step) int {
	if r.Joins == JoinNothing {
		return 1
	}
	mayQuery := r.Joins == JoinOneQuery
	for i, step := range steps {
		if len(step.Args) > 0 || step.Script || isQuery(step) && !mayQuery {
			return i
		}
		mayQuery = mayQuery && !isQuery(step)
	}
	return len(steps)
}

// Batch implements [sqlconn.Runner].
func (r *Runner) Batch(ctx context.Context, steps []sqlconn.Step) (done int, err error) {
	before := r.completed()
	if i := slices.IndexFunc(steps, isQuery); i >= 0 {
		err = r.query(ctx, join(steps), &steps[i])
	} else {
		_, err = r.Conn.ExecContext(ctx, join(steps), nil)
	}
	if err != nil {
		return min(r.completed()-before, len(steps)-1), err
	}
	return len(steps), nil
}

func (r *Runner) completed() int {
	if r.Progress == nil {
		return 0
	}
	return r.Progress.Completed()
}

func (r *Runner) query(ctx context.Context, sql string, step *sqlconn.Step) (err error) {
	rows, err := r.Conn.QueryContext(ctx, sql, nil)
	if err != nil {
		return err
	}
	defer func() { // also on a panic
		if closing := rows.Close(); errors.Is(err, io.EOF) {
			err = closing
		}
	}()
	row := make([]driver.Value, len(rows.Columns()))
	for err = rows.Next(row); err == nil; err = rows.Next(row) {
		step.Deliver(row)
	}
	return err
}

func join(steps []sqlconn.Step) string {
	size := 0
	for _, step := range steps {
		size += len(separator) + len(step.SQL)
	}
	var sql strings.Builder
	sql.Grow(size)
	for i, step := range steps {
		if i > 0 {
			sql.WriteString(separator)
		}
		sql.WriteString(step.SQL)
	}
	return sql.String()
}
