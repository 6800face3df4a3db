package mysession

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters/internal/mylend"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// Resetter is a [Link] that can make its session as a new one is, apart from its database and its role.
type Resetter interface {
	Reset(ctx context.Context) error
}

var errNotReset = errors.New("the session cannot be reset")

// lend readies a connection for an application's own SQL.
func lend(c *sqlconn.Conn) sqllend.Session { return mylend.NewSession(c, lent{sessionOf(c)}) }

// lent implements [mylend.Server].
type lent struct{ s *Session }

func (l lent) Version() mytext.Server { return l.s.profile.Server }
func (l lent) Borrowed() bool         { return l.s.turns.hosted != nil }
func (l lent) Sets() int64            { return l.s.turns.sets }
func (l lent) TakeBack()              { l.s.turns.lent = false }

func (l lent) Lend(changes mylend.Changes) {
	l.s.turns.lent, l.s.turns.changes = true, changes
	l.s.dialect.MayHideTables = l.s.dialect.MayHideTables || changes.Tables
}

func (l lent) Reset(c *sqlconn.Conn) error {
	s, t, ctx := l.s, &l.s.turns, c.Detached()
	resetter, ok := s.link.(Resetter)
	if !ok {
		return errNotReset
	}
	s.CloseStatements()
	if err := resetter.Reset(ctx); err != nil {
		return err
	}
	if err := Exec(ctx, s.link, Set(slices.Concat(s.profile.Settings(), s.profile.TransactionSettings(), t.limits()))); err != nil {
		return err
	}
	home := t.home
	err := t.goHome(ctx)
	if home != nil && home.database == nil || t.away != nil { // a new connection is the surer way back
		err = errNotReset
	}
	t.inForce, t.changed, s.dialect.MayHideTables = ofAdapter, false, false
	return err
}
