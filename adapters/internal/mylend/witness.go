package mylend

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// counters tell how many statements of each kind a session has run, in routines and triggers too. Reading them takes no privilege.
type counters map[string]int64

func readCounters(c *sqlconn.Conn, filter string) (counters, error) {
	found := counters{}
	err := c.Query(sqlconn.Statement{SQL: "SHOW SESSION STATUS " + filter, Once: true}, func(row []driver.Value) (err error) {
		if kind, ok := strings.CutPrefix(sqlconn.Text(row[0]), "Com_"); ok {
			found[kind], err = strconv.ParseInt(sqlconn.Text(row[1]), 10, 64)
		}
		return err
	})
	return found, err
}

const (
	allCounters      = "LIKE 'Com%'"
	witnessSavepoint = "SAVEPOINT repokit_witness"
)

// Kinds of statement, by the names of their counters.
var (
	storeNothing = []string{
		"select", "do", "call_procedure", "compound_sql", "signal", "resignal", "get_diagnostics", "set_option", "show_status", "savepoint", "release_savepoint",
		"rollback_to_savepoint", "prepare_sql", "execute_sql", "execute_immediate", "dealloc_sql", "stmt_prepare", "stmt_execute", "stmt_reprepare", "stmt_close",
	}
	commitNothing = append([]string{
		"insert", "insert_select", "replace", "replace_select", "update", "update_multi", "delete", "delete_multi",
		"create_temporary_table", "drop_temporary_table",
	}, storeNothing...)
)

var errEndedInside = errors.New("the statement has ended the transaction, by a COMMIT, a ROLLBACK or DDL inside it")

// witness finds out what an opaque statement has done.
type witness struct {
	conn          *sqlconn.Conn
	inTransaction bool
	before        counters
}

func newWitness(c *sqlconn.Conn, inTransaction bool) (w *witness, err error) {
	w = &witness{conn: c, inTransaction: inTransaction}
	if w.before, err = readCounters(c, allCounters); err == nil && inTransaction {
		err = c.Run(witnessSavepoint)
	}
	return w, err
}

// judge is given the statement's error. It returns the one to report, and whether something may be stored in spite of it.
func (w *witness) judge(failure error) (partlyStored bool, _ error) {
	if !w.inTransaction {
		return failure != nil && !w.ranOnly(storeNothing), failure
	}
	rolledBack := failure != nil && w.conn.Dialect().AfterFailure() != sqlconn.TxOpen
	lasts := w.conn.Aside(cleanUpTimeout, func(c *sqlconn.Conn) error {
		if failure != nil { // a procedure keeps what it did before it failed
			return c.Run("ROLLBACK TO " + witnessSavepoint)
		}
		return c.Run("RELEASE " + witnessSavepoint)
	}) == nil
	if lasts || rolledBack && w.ranOnly(commitNothing) {
		return false, failure
	}
	return true, cmp.Or(failure, errEndedInside)
}

// ranOnly reports whether the session is known to have run no other kinds of statement since the witness was made.
func (w *witness) ranOnly(kinds []string) bool {
	var after counters
	if w.conn.Aside(cleanUpTimeout, func(c *sqlconn.Conn) (err error) {
		after, err = readCounters(c, allCounters)
		return err
	}) != nil {
		return false
	}
	for kind, n := range after {
		if n != w.before[kind] && !slices.Contains(kinds, kind) {
			return false
		}
	}
	return after["show_status"] > w.before["show_status"] // or else the counters could not be read
}
