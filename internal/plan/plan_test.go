package plan_test

import (
	"database/sql"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/strategy"
)

type (
	account struct {
		ID      int64
		Version int64 `concurrency:"token"`
	}
	note struct{ ID int64 }
)

func planner(locking capabilities.Locking) *plan.Planner {
	return &plan.Planner{
		Report:   capabilities.Report{Adapter: "test", AtomicBatch: true, Locking: locking},
		Attempts: 3, LockTimeout: time.Second, Collections: &collection.Registry{},
	}
}

func bind[T any](t *testing.T, p *plan.Planner) *collection.Collection {
	m, err := mapping.Compile(reflect.TypeFor[T](), reflect.TypeFor[int64]())
	require.NoError(t, err)
	c, err := p.Collections.Bind(m, m.Collection, collection.Options{})
	require.NoError(t, err)
	return c
}

func flow(steps ...strategy.Step) contracts.TxOptions { return contracts.TxOptions{Flow: steps} }

func TestABatchGetsLocksWhereTokensAreNotEnough(t *testing.T) {
	for _, test := range []struct {
		writes        plan.Writes
		opts          contracts.BatchOptions
		with, without string // the decision on an adapter with locks and on one without, which may refuse
	}{
		{plan.Writes{}, contracts.BatchOptions{}, "no lock (read-only)", "no lock (read-only)"},
		{plan.Writes{Entities: 1, Several: true}, contracts.BatchOptions{}, "optimistic (single entity)", "optimistic (single entity)"},
		{plan.Writes{Entities: 100, Several: true}, contracts.BatchOptions{}, "pessimistic (multi-entity)", "optimistic (multi-entity, fallback)"},
		{plan.Writes{Entities: 101, Several: true}, contracts.BatchOptions{}, "pessimistic (high row impact)", "optimistic (high row impact, fallback)"},
		{plan.Writes{Entities: 1, Payment: true}, contracts.BatchOptions{}, "pessimistic (payment)", "optimistic (payment, fallback)"},
		{plan.Writes{Entities: 2, Several: true}, contracts.BatchOptions{Payment: true}, "pessimistic (payment)", ""},
		{plan.Writes{Entities: 1}, contracts.BatchOptions{Transition: true}, "pessimistic (transition)", ""},
		{plan.Writes{Entities: 1, Tokenless: true}, contracts.BatchOptions{}, "pessimistic (no token)", ""},
		{plan.Writes{Entities: 1}, contracts.BatchOptions{Strategy: strategy.Pessimistic}, "pessimistic (override)", ""},
	} {
		got, err := planner(capabilities.RowLocking).Batch(test.writes, test.opts)
		require.NoError(t, err)
		assert.Equal(t, test.with, got.Decision.String())
		assert.Equal(t, got.Decision.Rule == strategy.RulePayment, got.Atomic, test.with)
		assert.Equal(t, test.opts.Transition, got.Attempts == 1, test.with)

		if got, err = planner(capabilities.NoLocking).Batch(test.writes, test.opts); test.without == "" {
			require.ErrorIs(t, err, contracts.ErrNotSupported, test.with)
		} else {
			assert.Equal(t, test.without, got.Decision.String())
		}
	}
	assert.False(t, plan.EnoughEntities(100))
	assert.True(t, plan.EnoughEntities(101))
}

func TestOptionsThatMakeNoSenseAreRefused(t *testing.T) {
	for _, opts := range []contracts.BatchOptions{
		{Strategy: strategy.NoLock}, {Strategy: strategy.Optimistic}, {Strategy: 9}, {Attempts: -1}, {LockTimeout: -1},
	} {
		_, err := planner(capabilities.RowLocking).Batch(plan.Writes{Entities: 1, Tokenless: true}, opts)
		assert.ErrorIs(t, err, contracts.ErrInvalid, "%+v", opts)
	}
}

func TestATransactionLocksAndWritesOnlyWhatItsFlowDeclares(t *testing.T) {
	p := planner(capabilities.RowLocking)
	accounts, notes := bind[account](t, p), bind[note](t, p)

	undeclared, err := p.Tx(flow())
	require.NoError(t, err)
	assert.True(t, undeclared.LocksReads(accounts))
	require.NoError(t, undeclared.CheckWrite(notes))

	optimistic, err := p.Tx(flow(strategy.Write("account", 1)))
	require.NoError(t, err)
	assert.True(t, optimistic.BeginsLazily())
	assert.False(t, optimistic.LocksReads(accounts))
	require.ErrorIs(t, optimistic.CheckWrite(notes), contracts.ErrInvalid)

	tokenless, err := p.Tx(flow(strategy.Write("note", 1)))
	require.NoError(t, err)
	assert.True(t, tokenless.LocksReads(notes))
	assert.False(t, tokenless.LocksReads(accounts))
}

func TestANestedTransactionCannotLoosenItsParent(t *testing.T) {
	p := planner(capabilities.RowLocking)
	accounts := bind[account](t, p)
	locking, err := p.Tx(contracts.TxOptions{LockTimeout: time.Minute})
	require.NoError(t, err)
	readOnly, err := p.Tx(flow(strategy.Read("account")))
	require.NoError(t, err)

	nested, err := p.Nested(flow(strategy.Write("account", 1)), locking, true)
	require.NoError(t, err)
	assert.True(t, nested.LocksReads(accounts))
	assert.Equal(t, time.Minute, nested.LockTimeout)

	nested, err = p.Nested(flow(), readOnly, true)
	require.NoError(t, err)
	assert.False(t, nested.LocksReads(accounts))
	require.ErrorIs(t, nested.CheckWrite(accounts), contracts.ErrInvalid)

	_, err = p.Nested(contracts.TxOptions{Isolation: sql.LevelSerializable}, locking, true)
	assert.ErrorIs(t, err, contracts.ErrInvalid)
}

func TestANestedReadOnlyFlowLocksIfItIsTooLateForASnapshot(t *testing.T) {
	p := planner(capabilities.RowLocking)
	accounts := bind[account](t, p)
	parent, err := p.Tx(flow(strategy.Write("account", 1)))
	require.NoError(t, err)
	for _, begun := range []bool{false, true} {
		nested, err := p.Nested(flow(strategy.Read("account")), parent, begun)
		require.NoError(t, err)
		assert.Equal(t, !begun, nested.Snapshot)
		assert.Equal(t, begun, nested.LocksReads(accounts))
	}
}
