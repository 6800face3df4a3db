// Package mylend is MySQL's side of package sqllend. It keeps that package's rules in four ways:
//
//   - Statements are sent one at a time. In a transaction, one that would commit it is refused before it is sent.
//   - A statement whose text does not show what it runs, such as a CALL, follows a savepoint. If that is gone afterwards, the transaction has ended.
//   - Once the server has rolled a transaction back, nothing is sent that would commit itself in its place.
//   - Unless the statements only read, the session is afterwards reset, or found to be as it was, or closed.
package mylend

import (
	"database/sql/driver"
	"fmt"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/contracts"
)

// cleanUpTimeout is how long the server may take over what follows a request, before its connection is given up.
const cleanUpTimeout = 2 * time.Second

// Server is the session at the other end of a connection. It keeps apart the settings of the adapter and those of the application.
type Server interface {
	Version() mytext.Server
	// Lend has statements run under the application's settings until TakeBack, and tells what they may change.
	Lend(Changes)
	TakeBack()
	// Borrowed reports that the connection belongs to an application's pool, and so must not be reset.
	Borrowed() bool
	// Reset makes the session a new one of the adapter's.
	Reset(*sqlconn.Conn) error
	// Sets counts the SET statements that the session has been sent.
	Sets() int64
}

// Changes are what a statement may change of the things that the adapter's own depend on.
type Changes struct {
	// Settings are the system variables.
	Settings bool
	// Place is the database and the role.
	Place bool
	// Tables are the temporary ones.
	Tables bool
}

// session implements [sqllend.Session] and [sqllend.Splitter].
type session struct {
	server Server
	conn   *sqlconn.Conn
	joined bool

	syntax    *sqlscan.Syntax
	otherMode bool    // sql_mode may have changed since syntax was made
	latest    effects // of the statement that was parsed last
	sent      effects // of all statements so far
	own       ownTransaction
	baseline  counters // those of a borrowed session before its first statement that could run stored code
}

var _ sqllend.Splitter = (*session)(nil)

// NewSession returns the session for one lease of a connection.
func NewSession(c *sqlconn.Conn, server Server) sqllend.Session {
	return &session{server: server, conn: c, joined: c.Joined(), syntax: server.Version().Syntax("")}
}

// learnMode asks the server for its sql_mode, if that could decide where a quote in the text ends.
func (s *session) learnMode(sql string) error {
	if !s.otherMode || !strings.Contains(sql, `\`) {
		return nil
	}
	s.server.Lend(Changes{})
	defer s.server.TakeBack()
	return s.conn.Query(sqlconn.Statement{SQL: "SELECT CAST(@@sql_mode AS BINARY) LIMIT 1", Once: true}, func(row []driver.Value) error {
		s.syntax, s.otherMode = s.server.Version().Syntax(sqlconn.Text(row[0])), false
		return nil
	})
}

func (s *session) Parse(sql string) (sqllend.Text, error) {
	if err := s.learnMode(sql); err != nil {
		return sqllend.Text{}, err
	}
	t, all := parse(s.syntax, sql)
	s.latest = 0
	for i, e := range all {
		if s.latest = e; !s.conn.InTransaction() {
			continue
		}
		if err := refuseCommit(&t.Statements[i], e); err != nil {
			return t, err
		}
		if e.has(unlocks) {
			return t, fmt.Errorf("%w: RELEASE_ALL_LOCKS inside Transact would free the transaction's own locks; use RELEASE_LOCK", contracts.ErrInvalid)
		}
	}
	return t, nil
}

func (s *session) Split(sql string) (first, rest string, err error) {
	if err := s.learnMode(sql); err != nil {
		return "", "", err
	}
	for statement := range s.syntax.Statements(sql) {
		if first != "" {
			return first, sql[statement.Start:], nil
		}
		first = s.textOf(statement, sql)
	}
	return first, "", nil
}

// textOf returns a statement up to its semicolon, since an executable comment may end in between.
func (s *session) textOf(statement sqlscan.Statement, sql string) string {
	for at := range s.syntax.Tokens(sql[statement.End:]) {
		return sql[statement.Start : statement.End+at]
	}
	return sql[statement.Start:]
}

// spell returns the one statement of a text as the server takes it, with the numbers of its arguments.
func (s *session) spell(t sqllend.Text) (string, []int) {
	if len(t.Statements) == 0 {
		return "DO 0", nil // the server refuses an empty text
	}
	sql := s.textOf(t.Statements[0].Statement, t.SQL)
	if t.Statements[0].Is("do") { // MariaDB hides the error of a DO, even a deadlock
		for at, verb := range s.syntax.Tokens(sql) {
			sql = sql[:at] + " SELECT" + sql[at+len(verb):]
			break
		}
	}
	return placeholders(s.syntax, sql)
}

func (s *session) Prepare(sql string) (int, error) {
	if s.own.failure != nil {
		return -1, nil
	}
	s.server.Lend(Changes{})
	defer s.server.TakeBack()
	t, _ := parse(s.syntax, sql)
	sql, _ = s.spell(t)
	err := s.conn.LimitLockWait()
	if err == nil {
		_, err = s.conn.Prepare(sqlconn.Statement{SQL: sql})
	}
	if err != nil {
		s.own.after(s.conn, sqllend.Text{}, 0, err)
	}
	return -1, err
}

func (s *session) Start(req *sqllend.Request) (plan sqllend.Plan, err error) {
	c, e := s.conn, s.latest
	var numbers []int
	plan.SQL, numbers = s.spell(req.Text)
	if req.Args, err = arrange(req.Args, numbers); err != nil {
		return plan, err
	}
	if err := s.own.admit(req.Text, e); err != nil {
		return plan, err
	}
	s.server.Lend(Changes{Settings: e.has(sets | moves | calls), Place: e.has(moves), Tables: e.has(keeps | calls)})
	w, err := s.setUp(req, e)
	if err != nil {
		s.server.TakeBack()
		return plan, err
	}
	s.sent, s.otherMode = s.sent|e, s.otherMode || e.has(sets)

	inTransaction := c.InTransaction() || s.own.open
	plan.Commits = e.has(opaque) || !inTransaction || req.Has(sqllend.Commits) || e.has(commits)
	plan.OnlyReads, plan.EndsQuietly = !e.has(writes|calls), e.has(waits) && !e.has(writes)
	plan.Renames = e.has(keeps)
	plan.Cache = req.WantsRows || len(req.Args) > 0 // only a prepared query gives a FLOAT all its digits
	plan.Buffer = s.joined                          // the application may use its transaction while it reads
	plan.Convert = func(source sqlconn.Cursor) sqlconn.Cursor { return convertRows(source, req.AsStored) }
	partlyStored := e.has(piecemeal)
	plan.PartlyStored = func() bool { return partlyStored }
	plan.Settle = func(err error) error {
		defer s.server.TakeBack()
		if w != nil {
			partlyStored, err = w.judge(err)
		}
		if !c.InTransaction() {
			s.own.after(c, req.Text, e, err)
			if partlyStored && s.own.open {
				s.own.fail(c, err)
			}
		}
		return err
	}
	return plan, nil
}

// setUp sends what has to come before a request. It returns a witness if the request needs one.
func (s *session) setUp(req *sqllend.Request, e effects) (*witness, error) {
	c := s.conn
	if err := c.LimitLockWait(); err != nil {
		return nil, err
	}
	if err := s.takeBaseline(e); err != nil {
		return nil, err
	}
	switch {
	case e.has(opaque):
		return newWitness(c, c.InTransaction() || s.own.open)
	case req.Abandonable && req.Is(sqllend.Data) && e.has(writes|calls) && !c.InTransaction() && !s.own.mayBeOpen():
		return nil, c.Begin(adapters.BeginRequest{})
	}
	return nil, nil //nolint:nilnil // most requests need none
}

// Finish has nothing to add to [sqllend.Plan.Settle].
func (*session) Finish(*sqllend.Request, error) {}

// HasWritten need not ask, since only a request that may write is wrapped.
func (*session) HasWritten(*sqllend.Request) bool { return true }
