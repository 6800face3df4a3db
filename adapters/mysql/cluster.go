package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters/internal/mycluster"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/myurl"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// servers connects to the hosts that a connection string names.
type servers struct {
	*myurl.Settings
	cluster *mycluster.Cluster // nil if there is one host, which leaves nothing to decide
}

func newServers(settings *myurl.Settings) *servers {
	s := &servers{Settings: settings}
	if len(settings.Hosts) == 1 {
		return s
	}
	var hosts []mycluster.Host
	for _, config := range settings.Hosts {
		bare := config.Clone()
		bare.DBName, bare.Params, bare.ReadTimeout, bare.WriteTimeout = "", nil, 0, 0
		hosts = append(hosts, mycluster.Host{Name: config.Addr, Dial: func(ctx context.Context) (mycluster.Link, error) {
			c, err := dial(ctx, bare, func(*dialedConn) error { return nil })
			if err != nil {
				return nil, withoutBadConn(err)
			}
			return watchLink{c}, nil
		}})
	}
	s.cluster = mycluster.Watch(hosts)
	return s
}

func (s *servers) close() error {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.Close()
}

func (s *servers) connect(ctx context.Context) (session *mysession.Session, err error) {
	opts := mysession.Options{Statements: s.Statements}
	if s.cluster == nil {
		session, err = openSession(ctx, s.Hosts[0], opts)
	} else {
		err = s.cluster.Connect(ctx, func(ctx context.Context, term *mycluster.Term) (err error) {
			opts.Placement = term
			session, err = openSession(ctx, s.Hosts[term.Host()], opts)
			return err
		})
	}
	return session, s.Secrets.Hide(refusedVariable(err, s.Hosts[0].Params))
}

// admit refuses a transaction whose locks would mean nothing to other processes.
func (s *servers) admit(ctx context.Context, link mysession.Link) error {
	if s.cluster == nil {
		return nil
	}
	row, err := mysession.QueryRow(ctx, link, "SELECT "+s.cluster.InUseSQL()+" LIMIT 1")
	if err != nil {
		return unreachable(err)
	}
	if !sqlconn.Bool(row[0]) {
		return fmt.Errorf("%w: the transaction is not on the node of the cluster that the store uses; begin it with Transact, and share it with Lend", contracts.ErrNotSupported)
	}
	return nil
}

// refusedVariable returns ErrInvalid in place of an error that a variable in the string has caused.
// It leaves out the server's message, which repeats the value.
func refusedVariable(err error, variables map[string]string) error {
	// Bad syntax; an unknown column, variable or time zone; a global or a constant variable; a bad value or type.
	numbers := []uint16{1064, 1054, 1193, 1298, 1229, 1238, 1621, 1231, 1232}
	e, sent := serverError(err)
	if !sent || len(variables) == 0 || !slices.Contains(numbers, e.Number) {
		return err
	}
	names := slices.Sorted(maps.Keys(variables))
	if at := slices.IndexFunc(names, func(name string) bool {
		return strings.Contains(strings.ToLower(e.Message), "'"+strings.ToLower(name)+"'")
	}); at >= 0 {
		names = names[at : at+1]
	}
	return fmt.Errorf("%w: the option %s is no variable that a session can set, or has a value that the server refuses (error %d); put a text in single quotes",
		contracts.ErrInvalid, strings.Join(names, " or "), e.Number)
}

// watchLink is a connection from which a cluster watches a host.
type watchLink struct{ *dialedConn }

func (l watchLink) Ask(sql string) (all [][]string, err error) {
	rows, err := l.conn.QueryContext(context.Background(), sql, nil)
	if err != nil {
		return nil, withoutBadConn(err)
	}
	row := make([]driver.Value, len(rows.Columns()))
	for len(row) > 0 {
		if err = rows.Next(row); err != nil {
			break
		}
		texts := make([]string, len(row))
		for i, value := range row {
			switch value.(type) {
			case nil, []byte:
				texts[i] = sqlconn.Text(value)
			default:
				texts[i] = fmt.Sprint(value)
			}
		}
		all = append(all, texts)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, withoutBadConn(errors.Join(err, rows.Close()))
}

// withoutBadConn hides the error on which database/sql would run a statement again.
func withoutBadConn(err error) error {
	if errors.Is(err, driver.ErrBadConn) || errors.Is(err, gomysql.ErrInvalidConn) {
		return sqlconn.ErrLost
	}
	return err
}
