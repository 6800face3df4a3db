package sqlstore

import (
	"cmp"
	"database/sql/driver"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// NameLock is the lock that stands for an [adapters.Name].
type NameLock struct {
	ID     int64
	Shared bool
	// Purpose is that of the name.
	Purpose string
	// OfTable means that the ID is made from a table's name. Otherwise it is the same in every database.
	OfTable bool
}

// NameOptions says how a [NameLocker] is to wait.
type NameOptions struct {
	// Wait is [adapters.WaitInOrder] only if nothing has been done yet under the names that the transaction holds.
	Wait adapters.Wait
	// HoldsRows is false if the transaction is sure to have locked no row.
	HoldsRows bool
}

// ErrNameTaken is what [adapters.WaitNever] gets in place of a wait.
var ErrNameTaken = fmt.Errorf("%w: another transaction holds the lock, and this one's snapshot would not show its work", contracts.ErrConflict)

// LockID returns the number of a lock, which is not negative. scope is a table's
// quoted name, or empty. Processes of different releases must agree on it, so it never changes.
func LockID(purpose, scope string, values ...adapters.Value) int64 {
	hash := fnv.New64a()
	_, _ = hash.Write(adapters.AppendValues([]byte("repokit "+purpose+" "+scope), values...)) // a hash takes all
	return int64(hash.Sum64() >> 1)
}

// lockNames serves a request that has names.
func (t *tx) lockNames(c *sqlconn.Conn, req *adapters.GetRequest) (err error) {
	locker, ok := t.store.db.Dialect.(NameLocker)
	if !ok {
		return nil // the transaction holds the whole database
	}
	var table *sqltable.Table
	if req.Schema.Collection != "" {
		if table, err = t.tables.table(c, req.Schema); err != nil {
			return err
		}
	}
	names := req.Names
	if req.Schema.NativeComparison {
		hashed, err := hashedNames(c, table, names)
		if err != nil {
			return err
		}
		names = slices.Concat(names, hashed)
	}
	locks := make([]NameLock, len(names))
	for i, name := range names {
		locks[i] = NameLock{nameID(table, name), name.Shared, name.Purpose, table != nil}
	}
	slices.SortFunc(locks, func(a, b NameLock) int { return cmp.Compare(a.ID, b.ID) })
	if req.Wait == adapters.WaitBeforeSnapshot {
		t.early = append(t.early, locks...)
		locks = t.early
	}
	t.hasNames = true
	return locker.LockNames(c, locks, NameOptions{req.Wait, t.holdsRows || t.tables.ranSQL})
}

// hashedNames returns a second name for each that has a value which the table takes for equal to others, as "ann" to "ANN".
// In it, the database's hash stands for each such value. The first name still meets those of schemas that compare exactly.
func hashedNames(c *sqlconn.Conn, t *sqltable.Table, names []adapters.Name) (hashed []adapters.Name, err error) {
	var hashes []string
	var places []*adapters.Value
	statement := c.Statement("")
	for _, name := range names {
		before := len(places)
		name.Values = slices.Clone(name.Values)
		for i, column := range name.Columns {
			if hash := sqltable.HashOf(&statement, t, column, name.Values[i]); hash != "" {
				hashes, places = append(hashes, hash), append(places, &name.Values[i])
			}
		}
		if len(places) > before {
			hashed = append(hashed, name)
		}
	}
	if hashed == nil {
		return nil, nil
	}
	statement.SQL = "SELECT " + strings.Join(hashes, ", ")
	return hashed, c.Query(statement, func(row []driver.Value) error {
		for i, place := range places {
			*place = adapters.Int(sqlconn.Int(row[i]))
		}
		return nil
	})
}

// nameID goes by what the database calls the table and its columns, so that all the types which map it agree. The table may be nil.
func nameID(t *sqltable.Table, name adapters.Name) int64 {
	if t == nil {
		return LockID(name.Purpose, "", name.Values...)
	}
	if len(name.Columns) == 0 {
		return LockID(name.Purpose, t.Quoted, name.Values...)
	}
	equalities := make([]adapters.Value, len(name.Columns))
	for i, column := range name.Columns {
		equalities[i] = adapters.Text(t.Columns[column].Quoted + "=" + spell(name.Values[i]))
	}
	slices.SortFunc(equalities, adapters.Value.Compare)
	return LockID(name.Purpose, t.Quoted, equalities...)
}

// spell gives a value the same text whichever kind of field holds it.
func spell(v adapters.Value) string {
	switch v.Kind() {
	case adapters.KindBool:
		return strconv.FormatBool(v.Bool())
	case adapters.KindInt, adapters.KindTime:
		return strconv.FormatInt(v.Int(), 10)
	case adapters.KindFloat:
		return strconv.FormatFloat(v.Float(), 'f', -1, 64)
	default:
		return v.Text()
	}
}
