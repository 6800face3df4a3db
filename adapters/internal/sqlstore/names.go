package sqlstore

import (
	"cmp"
	"hash/fnv"
	"slices"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// NameLock is the lock that stands for an [adapters.Name].
type NameLock struct {
	ID     int64
	Shared bool
}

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
	locks := make([]NameLock, len(req.Names))
	for i, name := range req.Names {
		locks[i] = NameLock{nameID(table, name), name.Shared}
	}
	slices.SortFunc(locks, func(a, b NameLock) int { return cmp.Compare(a.ID, b.ID) })
	if req.Wait == adapters.WaitBeforeSnapshot {
		t.early = append(t.early, locks...)
		locks = t.early
	}
	return locker.LockNames(c, locks, req.Wait)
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
