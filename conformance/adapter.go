package conformance

import (
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// adapterRules call the adapter itself, for the duties that a store hides.
var adapterRules = []rule{
	{text: "an adapter yields no memory that it still uses", check: func(t *trial) {
		raw := newRawCollection(t)
		raw.write(adapters.Insert, rawRecord("a", "kept"))
		for name, read := range raw.reads() {
			require.NoError(t, read(func(record adapters.Record) error {
				spoil(record)
				return nil
			}), name)
			raw.holds(rawRecord("a", "kept"))
		}
	}},
	{text: "an adapter keeps no memory that it was lent", check: func(t *trial) {
		raw := newRawCollection(t)
		for _, action := range []adapters.Action{adapters.Insert, adapters.Update, adapters.Upsert} {
			lent := rawRecord("a", "kept")
			raw.write(action, lent)
			spoil(lent)
			raw.holds(rawRecord("a", "kept"))
		}
	}},
	{text: "a read stops at an error from Yield and returns it", check: func(t *trial) {
		raw := newRawCollection(t)
		raw.write(adapters.Insert, rawRecord("a", ""))
		raw.write(adapters.Insert, rawRecord("b", ""))
		for name, read := range raw.reads() {
			calls := 0
			require.ErrorIs(t, read(func(adapters.Record) error {
				calls++
				return errRefused
			}), errRefused, name)
			require.Equal(t, 1, calls, name)
		}
		raw.holds(rawRecord("a", ""), rawRecord("b", ""))
	}},
	{text: "without locks a record that fails an operation's Where counts as missing", without: features{locks}, check: func(t *trial) {
		raw := newRawCollection(t)
		raw.write(adapters.Insert, rawRecord("a", "kept"))
		other := &adapters.Condition{Op: query.OpEq, Column: 1, Values: []adapters.Value{adapters.Text("other")}}
		for _, action := range []adapters.Action{adapters.Update, adapters.Delete} {
			op := raw.apply(adapters.Op{Action: action, Record: rawRecord("a", "changed"), Where: other})
			require.ErrorIs(t, op.Err, contracts.ErrNotFound)
			require.False(t, op.Stored)
		}
		raw.holds(rawRecord("a", "kept"))
	}},
}

// rawCollection is a collection of two text columns, used without a store.
type rawCollection struct {
	t      *trial
	schema *adapters.Schema
}

func newRawCollection(t *trial) rawCollection {
	t.Helper()
	schema := &adapters.Schema{Collection: "raw" + t.suffix, KeyColumns: 1, Columns: []adapters.Column{
		{Name: "id", Field: "ID", Kind: adapters.KindText},
		{Name: "body", Field: "Body", Kind: adapters.KindText},
	}}
	require.NoError(t, t.adapter.Prepare(t.ctx, adapters.PrepareRequest{Schema: schema, LockTimeout: patience}))
	return rawCollection{t, schema}
}

func rawRecord(key, body string) adapters.Record {
	return adapters.Record{adapters.Text(key), adapters.Text(body)}
}

func spoil(record adapters.Record) { copy(record, rawRecord("spoilt", "spoilt")) }

func (c rawCollection) apply(op adapters.Op) adapters.Op {
	c.t.Helper()
	op.Schema = c.schema
	ops := []adapters.Op{op}
	require.NoError(c.t, c.t.adapter.Write(c.t.ctx, adapters.WriteRequest{Ops: ops, LockTimeout: patience}))
	return ops[0]
}

func (c rawCollection) write(action adapters.Action, record adapters.Record) {
	c.t.Helper()
	op := c.apply(adapters.Op{Action: action, Record: record})
	require.NoError(c.t, op.Err)
	require.True(c.t, op.Stored)
}

// reads returns each way to read the records a and b, by name.
func (c rawCollection) reads() map[string]func(adapters.Yield) error {
	ctx, adapter := c.t.ctx, c.t.adapter
	reads := map[string]func(adapters.Yield) error{"Get": func(yield adapters.Yield) error {
		keys := []adapters.Key{{adapters.Text("a")}, {adapters.Text("b")}}
		return adapter.Get(ctx, adapters.GetRequest{Schema: c.schema, Keys: keys, Yield: yield, LockTimeout: patience})
	}}
	if querier, ok := adapter.(adapters.Querier); ok {
		reads["Query"] = func(yield adapters.Yield) error {
			all, byKey := adapters.Condition{Op: query.OpAll}, []adapters.Order{{Column: 0}}
			return querier.Query(ctx, adapters.QueryRequest{Schema: c.schema, Where: all, OrderBy: byKey, Yield: yield, LockTimeout: patience})
		}
	} else {
		reads["Scan"] = func(yield adapters.Yield) error {
			return adapter.Scan(ctx, adapters.ScanRequest{Schema: c.schema, Yield: yield, LockTimeout: patience})
		}
	}
	return reads
}

func (c rawCollection) holds(want ...adapters.Record) {
	c.t.Helper()
	for name, read := range c.reads() {
		var found []adapters.Record
		require.NoError(c.t, read(func(record adapters.Record) error {
			found = append(found, slices.Clone(record))
			return nil
		}), name)
		require.ElementsMatch(c.t, want, found, name)
	}
}
