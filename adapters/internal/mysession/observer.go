package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// observer looks at a session from a second connection. Every user sees their own sessions in the process list.
type observer struct {
	ctx     context.Context
	link    Link
	session Identity
}

// processListSQL has a row for each session. The table of that name will not do: MySQL 9.6
// refuses to read it while any session runs a statement with a character of four bytes.
const processListSQL = "SHOW PROCESSLIST"

// activity is what the process list says of a session. It is zero if the session is gone.
type activity struct {
	idle bool
	// state is in lower case, and sql only the start of the statement.
	state, sql string
}

// read takes a row of the process list, if it is that of the session with a number.
func (a *activity) read(row []driver.Value, id int64) {
	const number, command, state, info = 0, 4, 6, 7
	if sqlconn.Int(row[number]) == id {
		*a = activity{sqlconn.Text(row[command]) == "Sleep", strings.ToLower(sqlconn.Text(row[state])), sqlconn.Text(row[info])}
	}
}

func (o *observer) row(sql string) ([]driver.Value, error) {
	defer time.AfterFunc(observerTimeout, o.link.Sever).Stop()
	return QueryRow(o.ctx, o.link, sql)
}

func (o *observer) activity() (a activity, err error) {
	defer time.AfterFunc(observerTimeout, o.link.Sever).Stop()
	rows, err := o.link.Conn().QueryContext(context.WithoutCancel(o.ctx), processListSQL, nil)
	if err != nil {
		return a, err
	}
	row := make([]driver.Value, len(rows.Columns()))
	for err = rows.Next(row); err == nil; err = rows.Next(row) {
		a.read(row, o.session.ID)
	}
	if closing := rows.Close(); errors.Is(err, io.EOF) {
		err = closing
	}
	return a, err
}

// setUp undoes the defaults that would hide or garble rows, and makes sure that the observer is on the session's server.
func (o *observer) setUp() error {
	defer time.AfterFunc(observerTimeout, o.link.Sever).Stop()
	const settings = "SET SESSION sql_big_selects = 1, sql_select_limit = 18446744073709551615, character_set_results = 'utf8mb4'"
	if err := Exec(o.ctx, o.link, settings); err != nil {
		return err
	}
	run, err := QueryRow(o.ctx, o.link, "SELECT "+RunSQL)
	if err == nil && sqlconn.Text(run[0]) != o.session.Run {
		return errors.New("the second connection leads to another server")
	}
	return err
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
	o := &observer{ctx, link, s.identity}
	err = o.setUp()
	for start := time.Now(); err == nil && ctx.Err() == nil; {
		var seen bool
		if seen, err = look(o); seen {
			return true, nil
		}
		sleep(ctx, min(max(time.Since(start)/8, pollInterval), observerTimeout/4))
	}
	return false, err
}
