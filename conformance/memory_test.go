package conformance_test

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// row holds values by column name, so that several schemas can share a table. It is never changed.
type row map[string]adapters.Value

func (r row) record(schema *adapters.Schema) adapters.Record {
	if r == nil {
		return nil
	}
	record := make(adapters.Record, len(schema.Columns))
	for i, column := range schema.Columns {
		value, stored := r[column.Name]
		if !stored && !column.Nullable {
			value = zeroValues[column.Kind]
		}
		record[i] = value
	}
	return record
}

var zeroValues = map[adapters.Kind]adapters.Value{adapters.KindInt: adapters.Int(0), adapters.KindText: adapters.Text("")}

type table struct {
	rows    map[string]row // by encoded key
	lastKey int64
}

// tables is the content of a backend. A write replaces tables, so a shallow copy is a snapshot.
type tables map[string]table

func encoded(key adapters.Key) string { return string(adapters.AppendValues(nil, key...)) }

func (ts tables) Get(_ context.Context, req adapters.GetRequest) error {
	for _, key := range req.Keys {
		if r, ok := ts[req.Schema.Collection].rows[encoded(key)]; ok {
			if err := req.Yield(r.record(req.Schema)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (ts tables) Scan(_ context.Context, req adapters.ScanRequest) error {
	rows, after := ts[req.Schema.Collection].rows, encoded(req.After)
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		if key > after {
			if err := req.Yield(rows[key].record(req.Schema)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (ts tables) Write(_ context.Context, req adapters.WriteRequest) error {
	copies := map[string]*table{}
	for i := range req.Ops {
		name := req.Ops[i].Schema.Collection
		if copies[name] == nil {
			copies[name] = &table{rows: map[string]row{}, lastKey: ts[name].lastKey}
			maps.Copy(copies[name].rows, ts[name].rows)
		}
		copies[name].apply(&req.Ops[i])
		ts[name] = *copies[name]
	}
	return nil
}

func (t *table) apply(op *adapters.Op) {
	if op.GenerateKey {
		if t.lastKey >= op.Schema.Columns[0].Max {
			op.Err = contracts.ErrConstraint
			return
		}
		op.Record[0] = adapters.Int(t.lastKey + 1)
	}
	key := encoded(op.Key())
	switch {
	case !op.Check(t.rows[key].record(op.Schema)):
		return
	case op.Action == adapters.Delete:
		delete(t.rows, key)
	case t.collides(op, key):
		op.Err = contracts.ErrDuplicate
		return
	default:
		written := row{}
		maps.Copy(written, t.rows[key])
		for i, column := range op.Schema.Columns {
			written[column.Name] = op.Record[i]
		}
		t.rows[key], t.lastKey = written, max(t.lastKey, op.Record[0].Int())
	}
	op.Stored = true
}

// collides reports whether another row holds one of the operation's unique values.
func (t *table) collides(op *adapters.Op, key string) bool {
	for _, index := range op.Schema.Indexes {
		if !index.Unique {
			continue
		}
		for otherKey, other := range t.rows {
			differs := func(c int) bool { return op.Record[c].IsNull() || op.Record[c] != other[op.Schema.Columns[c].Name] }
			if otherKey != key && !slices.ContainsFunc(index.Columns, differs) {
				return true
			}
		}
	}
	return false
}

// memory is an adapter with only the required methods. Its copies share one backend.
type memory struct {
	committed *atomic.Pointer[tables]
	writer    chan struct{} // holds a value while someone writes
	report    capabilities.Report
}

func newMemory(report capabilities.Report) memory {
	m := memory{committed: new(atomic.Pointer[tables]), writer: make(chan struct{}, 1), report: report}
	m.report.Adapter = "memory"
	m.committed.Store(&tables{})
	return m
}

func (m memory) Probe(context.Context) (capabilities.Report, error) { return m.report, nil }
func (m memory) Close() error                                       { return nil }

func (m memory) Prepare(_ context.Context, req adapters.PrepareRequest) error {
	t := (*m.committed.Load())[req.Schema.Collection]
	for key, r := range t.rows {
		if req.Mode == adapters.SchemaExtend && t.collides(&adapters.Op{Schema: req.Schema, Record: r.record(req.Schema)}, key) {
			return contracts.ErrSchema
		}
	}
	return nil
}

func (m memory) Get(ctx context.Context, req adapters.GetRequest) error {
	return m.committed.Load().Get(ctx, req)
}

func (m memory) Scan(ctx context.Context, req adapters.ScanRequest) error {
	return m.committed.Load().Scan(ctx, req)
}

func (m memory) Write(ctx context.Context, req adapters.WriteRequest) error {
	tx, err := transactional{m}.Begin(ctx, adapters.BeginRequest{LockTimeout: req.LockTimeout})
	if err != nil {
		return err
	}
	if err := tx.Write(ctx, req); err != nil {
		tx.Rollback()
		return err
	}
	return tx.Commit(ctx)
}

// transactional adds transactions, which lock the whole backend.
type transactional struct{ memory }

func (m transactional) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	if !req.ReadOnly {
		select {
		case m.writer <- struct{}{}:
		case <-time.After(req.LockTimeout):
			return nil, contracts.ErrLockTimeout
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return &memoryTx{tables: maps.Clone(*m.committed.Load()), backend: m.memory, writes: !req.ReadOnly}, nil
}

type memoryTx struct {
	tables
	savepoints []tables
	backend    memory
	writes     bool
}

func (tx *memoryTx) Savepoint(context.Context) error {
	tx.savepoints = append(tx.savepoints, maps.Clone(tx.tables))
	return nil
}

func (tx *memoryTx) Release(context.Context) error {
	tx.savepoints = tx.savepoints[:len(tx.savepoints)-1]
	return nil
}

func (tx *memoryTx) RollbackTo(ctx context.Context) error {
	tx.tables = tx.savepoints[len(tx.savepoints)-1]
	return tx.Release(ctx)
}

func (tx *memoryTx) Commit(context.Context) error {
	if tx.writes {
		tx.backend.committed.Store(&tx.tables)
	}
	tx.Rollback()
	return nil
}

func (tx *memoryTx) Rollback() {
	if tx.writes {
		<-tx.backend.writer
	}
}
