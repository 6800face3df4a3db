//go:build cgo

package sqlite

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/contracts"
)

// joined is the driver and the dialect of an application's transaction, which any SQLite driver
// may have begun. It interrupts no statement, since SQLite would then roll the transaction back.
type joined struct {
	*sqldriver.TxRunner
	connDialect
	tx *sql.Tx
}

func join(tx *sql.Tx) (sqlconn.JoinedDriver, sqlconn.Dialect) {
	j := &joined{TxRunner: sqldriver.NewTxRunner(tx, sqldriver.JoinNothing, declTypes), tx: tx}
	return j, j
}

// declTypes is a [sqldriver.DeclTypes] for go-sqlite3. The rows get a
// list of their own, since a statement that the application has cached may share theirs.
func declTypes(rows *sql.Rows, types []*sql.ColumnType) []string {
	for layer := range private.Layers[driver.Rows](private.Any(rows, "rowsi")) {
		if declared := private.Field[[]string](layer, "decltype"); declared != nil {
			*declared = make([]string, len(types))
			for i, t := range types {
				(*declared)[i] = strings.ToLower(t.DatabaseTypeName())
			}
			return *declared
		}
	}
	return nil
}

func (*joined) Stale() bool { return false }
func (*joined) Close(bool)  {}

// Enter has nothing to restore: the write lock and the functions are no settings.
func (j *joined) Enter(c *sqlconn.Conn) (kind adapters.BeginRequest, _ []sqlconn.Step, err error) {
	kind.Isolation = sql.LevelSerializable
	switch err = j.takeWriteLock(c); {
	case err == nil:
	case errors.Is(err, contracts.ErrConflict): // it can go on reading its snapshot, and a write will fail as this did
	case j.Classify(err).Cause == sqlconn.NotWritable:
		kind.ReadOnly = true
	default:
		return kind, nil, err
	}
	return kind, nil, j.addFunctions(c)
}

// takeWriteLock makes the transaction one that was begun IMMEDIATE, as the adapter's own are.
// Meanwhile SQLite does not wait by itself, since it would keep to neither the context nor the lock timeout.
func (j *joined) takeWriteLock(c *sqlconn.Conn) (err error) {
	var timeout int64
	if err := c.Query(c.Statement("PRAGMA busy_timeout"), func(row []driver.Value) error {
		timeout = sqlconn.Int(row[0])
		return nil
	}); err != nil {
		return err
	}
	defer func() {
		if _, restoring := j.tx.ExecContext(c.Detached(), fmt.Sprintf("PRAGMA busy_timeout = %d", timeout)); err == nil {
			err = restoring
		}
	}()
	if err := c.Run("PRAGMA busy_timeout = 0"); err != nil {
		return err
	}
	return c.Run("PRAGMA incremental_vacuum(1)") // a write that needs no table, and changes no data
}

// functionPrefix starts the name of each of the adapter's functions.
const functionPrefix = "repokit_"

// addFunctions gives a connection of go-sqlite3 the adapter's functions, unless an earlier Join has.
func (j *joined) addFunctions(c *sqlconn.Conn) error {
	has := false
	err := c.Query(c.Statement("SELECT 1 FROM pragma_function_list WHERE name GLOB ?", functionPrefix+"*"), func([]driver.Value) error {
		has = true
		return nil
	})
	if err == nil && !has {
		j.withDriver(func(conn *sqlite3.SQLiteConn) { err = sqlitedialect.RegisterFunctions(conn.RegisterFunc) })
	}
	return err
}

// withDriver calls use if the transaction is open, on a connection of go-sqlite3.
func (j *joined) withDriver(use func(*sqlite3.SQLiteConn)) (called bool) {
	private.WithConn(j.tx, func(conn any) {
		for layer := range private.Layers[driver.Conn](conn) {
			if own, ok := layer.(*sqlite3.SQLiteConn); ok {
				use(own)
				called = true
				return
			}
		}
	})
	return called
}

func (*joined) Classify(err error) sqlconn.Fault {
	switch e, _, _ := databaseError(err); {
	case errors.Is(err, sql.ErrTxDone), strings.HasPrefix(err.Error(), "sql: "): // database/sql's own refusal
		return sqlconn.Fault{Kind: contracts.ErrInvalid}
	case e.ExtendedCode == sqlite3.ErrBusySnapshot: // another writer has committed since the transaction first read
		return sqlconn.Fault{Kind: contracts.ErrConflict}
	case strings.Contains(err.Error(), "no such function: "+functionPrefix):
		return sqlconn.Fault{Kind: errNeedsFunctions}
	}
	return classify(err)
}

var errNeedsFunctions = fmt.Errorf("%w: inside Join this comparison needs a transaction of mattn/go-sqlite3", contracts.ErrNotSupported)

// AfterFailure asks an unknown driver in the one way that SQL has: BEGIN fails inside a transaction.
func (j *joined) AfterFailure() (status sqlconn.TxStatus) {
	if j.withDriver(func(conn *sqlite3.SQLiteConn) { status = connDialect{conn}.AfterFailure() }) {
		return status
	}
	var truth any // an integer on SQLite. Another database's transaction must not be sent what follows.
	if j.tx.QueryRow("SELECT 1 = 1").Scan(&truth) != nil || truth != int64(1) {
		return sqlconn.TxOpen
	}
	if _, err := j.tx.Exec("BEGIN DEFERRED; ROLLBACK"); err != nil {
		return sqlconn.TxOpen
	}
	return sqlconn.TxNone
}
