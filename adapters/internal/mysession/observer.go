package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// observer looks at a session from a second connection. Every user sees their own sessions in the process list.
type observer struct {
	ctx     context.Context
	link    Link
	session Identity
}

// activity is what the process list says of a session. It is zero if the session is idle or gone.
type activity struct {
	state string
	// plainRead means a SELECT without a locking clause.
	plainRead, committing bool
}

// listed ends a query for the session's row in the process list.
func (id Identity) listed() string {
	return fmt.Sprintf(" FROM information_schema.PROCESSLIST WHERE ID = %d AND %s = '%s'", id.ID, RunSQL, id.Run)
}

func (o *observer) row(sql string) ([]driver.Value, error) {
	defer time.AfterFunc(observerTimeout, o.link.Sever).Stop()
	return QueryRow(o.ctx, o.link, sql)
}

func (o *observer) activity() (activity, error) {
	const columns = "SELECT LOWER(STATE), INFO LIKE 'SELECT%' AND INFO NOT LIKE '%FOR UPDATE%' AND INFO NOT LIKE '%SHARE%' AND LENGTH(INFO) < 16384, INFO LIKE 'COMMIT%'"
	row, err := o.row(columns + o.session.listed() + " AND COMMAND <> 'Sleep'")
	switch {
	case errors.Is(err, io.EOF):
		return activity{}, nil
	case err != nil:
		return activity{}, err
	}
	return activity{sqlconn.Text(row[0]), sqlconn.Bool(row[1]), sqlconn.Bool(row[2])}, nil
}

// poll returns true once look does, and false once ctx has ended. It looks less often the longer it has been looking.
func (s *Session) poll(ctx context.Context, look func(*observer) (bool, error)) (bool, error) {
	connecting, cancel := context.WithTimeout(ctx, observerTimeout)
	defer cancel()
	link, err := s.Connect(connecting)
	if err != nil {
		return false, err
	}
	defer link.Close(false)
	settingUp := context.AfterFunc(connecting, link.Sever)
	err = Exec(ctx, link, "SET SESSION sql_big_selects = 1, sql_select_limit = 1, character_set_results = 'utf8mb4', collation_connection = 'utf8mb4_bin'")
	settingUp()
	o := &observer{ctx, link, s.identity}
	for start := time.Now(); err == nil && ctx.Err() == nil; {
		var seen bool
		if seen, err = look(o); seen {
			return true, nil
		}
		sleep(ctx, min(max(time.Since(start)/8, pollInterval), observerTimeout/4))
	}
	return false, err
}
