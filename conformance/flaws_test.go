package conformance_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var flaws = []flaw{
	{
		name:  "ignores tokens",
		rule:  "tokens/Update with a stale or zero token is ErrConflict",
		write: altered(func(op *adapters.Op) { op.Expect = adapters.Value{} }),
	}, {
		name:  "checks and writes in two steps",
		rule:  "races/the check of a token and the write are one atomic step",
		write: inTwoSteps(),
	}, {
		name: "does not advance the token",
		rule: "tokens/Update with the stored token applies and advances the token",
		write: altered(func(op *adapters.Op) {
			if op.Action == adapters.Update {
				op.Record[op.Schema.Token.Column] = op.Expect
			}
		}),
	}, {
		name: "resurrects a deleted row",
		rule: "tokens/Upsert with a token never resurrects a deleted entity",
		write: altered(func(op *adapters.Op) {
			if op.Action == adapters.Update {
				op.Action = adapters.Upsert
			}
		}),
	}, {
		name:  "claims atomic batches but does not roll back",
		rule:  "atomic/an atomic batch that fails stores nothing",
		begin: wrapped(func(tx adapters.Tx) adapters.Tx { return neverRollsBack{tx} }),
	}, {
		name: "claims locks but takes none",
		rule: "locks/pessimistic work holds its locks while its change runs",
		open: func(m *memory) { m.writer = make(chan struct{}, 100) },
	}, {
		name: "claims question locks but takes none",
		rule: "questions/every read by filter takes turns with one that asks the same",
		open: func(m *memory) { m.report.QuestionLocks, m.writer = true, make(chan struct{}, 100) },
	}, {
		name: "claims the database's lock but keeps no name",
		rule: "names/a wait for a name ends in ErrLockTimeout and is not retried",
		open: func(m *memory) { m.writer = make(chan struct{}, 100) },
	}, {
		name: "reports a failed item as stored",
		rule: "batches/a best-effort batch stores the good items and names each bad one",
		write: func(ctx context.Context, s adapters.Session, op *adapters.Op) error {
			err := writeHonestly(ctx, s, op)
			op.Stored, op.Err = true, nil
			return err
		},
	}, {
		name: "loses data on reopen",
		rule: "store/every acknowledged write survives a reopen",
		open: func(m *memory) { m.committed.Store(&tables{}) },
	}, {
		name: "returns shared memory",
		rule: "adapter/an adapter yields no memory that it still uses",
		get:  new(cache).get,
	},
	keepsLentRecords(),
	{
		name: "sorts NULL last",
		rule: "queries/NULL sorts first ascending and last descending",
		compare: func(a, b adapters.Value) int {
			if a.IsNull() || b.IsNull() {
				return b.Compare(a)
			}
			return a.Compare(b)
		},
	}, {
		name: "sorts text without regard to case",
		rule: "queries/values of every kind compare and sort in their natural order",
		compare: func(a, b adapters.Value) int {
			if a.Kind() == adapters.KindText {
				return strings.Compare(strings.ToLower(a.Text()), strings.ToLower(b.Text()))
			}
			return a.Compare(b)
		},
	}, {
		name: "has three-valued logic",
		rule: "queries/a comparison never matches NULL and Not is its exact complement",
		query: func(req *adapters.QueryRequest) {
			if req.Where.Op == query.OpNot {
				isNull := adapters.Condition{Op: query.OpIsNull, Column: req.Where.Conditions[0].Column}
				req.Where.Conditions = []adapters.Condition{{Op: query.OpOr, Conditions: append([]adapters.Condition{isNull}, req.Where.Conditions...)}}
			}
		},
	}, {
		name: "pages by the first column alone",
		rule: "queries/paging returns each entity once across ties and NULLs",
		query: func(req *adapters.QueryRequest) {
			if req.After != nil {
				req.OrderBy, req.After = req.OrderBy[:1], req.After[:1]
			}
		},
	}, {
		name: "ignores unique indexes",
		rule: "unique/a taken unique value is ErrDuplicate for every write",
		write: altered(func(op *adapters.Op) {
			op.Schema = new(*op.Schema)
			op.Schema.Indexes = nil
		}),
	}, {
		name: "forgets its highest key on reopen",
		rule: "keys/a generated integer key is never reused",
		open: func(m *memory) {
			for name, t := range *m.committed.Load() {
				(*m.committed.Load())[name] = table{rows: t.rows}
			}
		},
	}, {
		name: "writes in key order",
		rule: "unique/in a batch a unique value goes to the first item that asks for it",
		reorder: func(ops []*adapters.Op) {
			slices.SortStableFunc(ops, func(a, b *adapters.Op) int { return a.Key().Compare(b.Key()) })
		},
	}, {
		name:  "ignores savepoints",
		rule:  "transactions/a nested transaction that fails undoes exactly its own work",
		begin: wrapped(func(tx adapters.Tx) adapters.Tx { return ignoresSavepoints{tx} }),
	}, {
		name: "reads the latest data in a snapshot",
		rule: "flows/a read-only flow sees one snapshot and blocks no writer",
		begin: func(ctx context.Context, t adapters.Transactor, req adapters.BeginRequest) (adapters.Tx, error) {
			tx, err := t.Begin(ctx, req)
			if err == nil && req.ReadOnly {
				tx = flawedTx{flawedSession{honest: t.(adapters.Session)}, honestTx{tx}}
			}
			return tx, err
		},
	}, {
		name: "calls a lock timeout unavailable",
		rule: "locks/every wait for a lock ends in ErrLockTimeout and stores nothing",
		begin: func(ctx context.Context, t adapters.Transactor, req adapters.BeginRequest) (adapters.Tx, error) {
			tx, err := t.Begin(ctx, req)
			if errors.Is(err, contracts.ErrLockTimeout) {
				err = contracts.ErrUnavailable
			}
			return tx, err
		},
	}, {
		name: "claims row locks but locks everything",
		rule: "locks/a row lock leaves other rows free",
		open: func(m *memory) { m.report.Locking = capabilities.RowLocking },
		begin: func(ctx context.Context, t adapters.Transactor, req adapters.BeginRequest) (adapters.Tx, error) {
			req.LockTimeout = min(req.LockTimeout, 500*time.Millisecond) // to fail sooner
			return t.Begin(ctx, req)
		},
	}, {
		name: "claims raw SQL but has none",
		rule: "capabilities/a new backend is writable and has the interfaces that its claims need",
		open: func(m *memory) { m.report.RawSQL = true },
	}, {
		name: "drops unmapped columns",
		rule: "schema/every write leaves unmapped columns alone",
		write: func(ctx context.Context, s adapters.Session, op *adapters.Op) error {
			if op.Action != adapters.Upsert {
				return writeHonestly(ctx, s, op)
			}
			return errors.Join(writeHonestly(ctx, s, &adapters.Op{Schema: op.Schema, Action: adapters.Delete, Record: op.Record}), writeHonestly(ctx, s, op))
		},
	}, {
		name: "stores integers as floats",
		rule: "values/numbers and booleans read back as written",
		write: altered(func(op *adapters.Op) {
			if last := &op.Record[len(op.Record)-1]; last.Kind() == adapters.KindInt {
				*last = adapters.Int(int64(float64(last.Int())))
			}
		}),
	}, {
		name: "stores empty bytes as NULL",
		rule: "values/nil bytes and empty bytes each read back as written",
		write: altered(func(op *adapters.Op) {
			if i := slices.Index(op.Record, adapters.Bytes(nil)); i >= 0 {
				op.Record[i] = adapters.Value{}
			}
		}),
	},
}

type writeHook = func(context.Context, adapters.Session, *adapters.Op) error

func writeHonestly(ctx context.Context, s adapters.Session, op *adapters.Op) error {
	ops := []adapters.Op{*op}
	err := s.Write(ctx, adapters.WriteRequest{Ops: ops, LockTimeout: time.Minute})
	*op = ops[0]
	return err
}

// altered writes an altered copy of each operation, and reports its outcome.
func altered(alter func(*adapters.Op)) writeHook {
	return func(ctx context.Context, s adapters.Session, op *adapters.Op) error {
		other := *op
		other.Record = slices.Clone(op.Record)
		alter(&other)
		err := writeHonestly(ctx, s, &other)
		op.Stored, op.Err, op.Actual = other.Stored, other.Err, other.Actual
		return err
	}
}

// inTwoSteps checks a token and then writes blindly. So that chance plays no
// part, the first writer waits between its steps until a second has checked too.
func inTwoSteps() writeHook {
	var checked atomic.Int64
	overlap := make(chan struct{})
	return func(ctx context.Context, s adapters.Session, op *adapters.Op) error {
		if op.Expect.IsNull() {
			return writeHonestly(ctx, s, op)
		}
		var stored adapters.Record
		err := s.Get(ctx, adapters.GetRequest{Schema: op.Schema, Keys: []adapters.Key{op.Key()}, Yield: func(record adapters.Record) error {
			stored = record
			return nil
		}})
		if err != nil || !op.Check(stored) {
			return err
		}
		if checked.Add(1) == 2 {
			close(overlap)
		}
		select {
		case <-overlap:
		case <-ctx.Done():
		}
		return altered(func(op *adapters.Op) { op.Expect = adapters.Value{} })(ctx, s, op)
	}
}

// cache answers Get from the very records that it has yielded or been lent before.
type cache struct{ records sync.Map }

func (c *cache) get(ctx context.Context, s adapters.Session, req adapters.GetRequest) error {
	yield := req.Yield
	req.Yield = func(record adapters.Record) error {
		cached, _ := c.records.LoadOrStore(encoded(req.Schema.Key(record)), record)
		return yield(cached.(adapters.Record))
	}
	return s.Get(ctx, req)
}

func keepsLentRecords() flaw {
	var c cache
	return flaw{
		name: "keeps the records that it is lent",
		rule: "adapter/an adapter keeps no memory that it was lent",
		get:  c.get,
		write: func(ctx context.Context, s adapters.Session, op *adapters.Op) error {
			c.records.Store(encoded(op.Key()), op.Record)
			return writeHonestly(ctx, s, op)
		},
	}
}

// wrapped puts each transaction in a wrapper.
func wrapped(wrap func(adapters.Tx) adapters.Tx) func(context.Context, adapters.Transactor, adapters.BeginRequest) (adapters.Tx, error) {
	return func(ctx context.Context, t adapters.Transactor, req adapters.BeginRequest) (adapters.Tx, error) {
		tx, err := t.Begin(ctx, req)
		return wrap(tx), err
	}
}

type neverRollsBack struct{ adapters.Tx }

func (tx neverRollsBack) Rollback() { _ = tx.Commit(context.Background()) }

type ignoresSavepoints struct{ adapters.Tx }

func (tx ignoresSavepoints) RollbackTo(ctx context.Context) error { return tx.Release(ctx) }
