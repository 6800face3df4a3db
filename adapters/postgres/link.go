package postgres

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// link is the part of a [pgsession.Link] that is the same for a dialed connection and a borrowed one.
type link struct {
	conn  sqlconn.Driver
	inner native // nil for a driver that the adapter does not know
}

func asDriver(conn any) (sqlconn.Driver, error) {
	usable, ok := conn.(sqlconn.Driver)
	if !ok {
		return nil, fmt.Errorf("%w: the driver %T does not take contexts", contracts.ErrNotSupported, conn)
	}
	return usable, nil
}

func (l *link) Driver() sqlconn.Driver { return l.conn }
func (l *link) Wire() pgsession.Wire   { return l.inner }

func (*link) ServerError(err error) (pgdialect.ServerError, bool) {
	e, ok := errors.AsType[serverError](err)
	if !ok {
		return pgdialect.ServerError{}, false
	}
	return pgdialect.ServerError{
		State: e.SQLState(), Severity: cmp.Or(textField(e, "SeverityUnlocalized"), textField(e, "Severity")),
		Routine: textField(e, "Routine"), Message: e.Error(),
	}, true
}

func (l *link) RefusedArguments(err error) bool {
	return strings.HasPrefix(err.Error(), "pq: got ") || l.inner != nil && l.inner.refused(err)
}
