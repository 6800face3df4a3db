package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// onlySleeps reports whether a statement passes time and does nothing else. A server answers such a one with a success when it is killed.
func onlySleeps(sql string) (sleeps bool) {
	const longest = 64 // spares other statements the scan
	if len(sql) > longest || !strings.Contains(sql, "(") {
		return false
	}
	previous := ""
	for _, token := range mytext.Syntax.Tokens(sql) {
		is := func(word string) bool { return strings.EqualFold(token, word) }
		switch {
		case previous == "" && !is("SELECT") && !is("DO"), is("FROM"), is("INTO"):
			return false
		case token == "(" && !strings.EqualFold(previous, "SLEEP"):
			return false
		}
		sleeps, previous = sleeps || token == "(", token
	}
	return sleeps
}

// sleeper is a statement that only sleeps, and fails if it was killed.
type sleeper struct {
	sqlconn.Prepared
	runner *runner
}

func (s sleeper) Exec(ctx context.Context, args []driver.NamedValue) (sqlconn.Result, error) {
	result, err := s.Prepared.Exec(ctx, args)
	if err == nil && s.runner.killed.Load() {
		return nil, mydialect.ErrWoken
	}
	return result, err
}

func (s sleeper) Query(ctx context.Context, args []driver.NamedValue) (sqlconn.Cursor, error) {
	rows, err := s.Prepared.Query(ctx, args)
	if err == nil && s.runner.killed.Load() {
		return nil, errors.Join(mydialect.ErrWoken, rows.Close())
	}
	return rows, err
}
