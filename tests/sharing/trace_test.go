package sharing

import (
	"context"
	"crypto/rand"
	"database/sql"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type spanKey struct{}

// inSpan returns a context that can be cancelled, as a request's can.
func inSpan(t *testing.T, ctx context.Context, name string) context.Context {
	ctx, cancel := context.WithCancel(context.WithValue(ctx, spanKey{}, name))
	t.Cleanup(cancel)
	return ctx
}

// tracer keeps each statement's context, and looks into it only later, as an exporter may.
type tracer struct {
	mu   sync.Mutex
	seen []traced
}

type traced struct {
	ctx context.Context
	sql string
}

func (tr *tracer) note(ctx context.Context, sql string) context.Context {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.seen = append(tr.seen, traced{ctx, sql})
	return ctx
}

func (tr *tracer) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	return tr.note(ctx, data.SQL)
}

func (tr *tracer) TracePrepareStart(ctx context.Context, _ *pgx.Conn, data pgx.TracePrepareStartData) context.Context {
	return tr.note(ctx, data.SQL)
}

func (*tracer) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData)     {}
func (*tracer) TracePrepareEnd(context.Context, *pgx.Conn, pgx.TracePrepareEndData) {}

// take returns the text of the statements so far, by span. All must have one.
func (tr *tracer) take(t *testing.T) map[string]string {
	t.Helper()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	texts := map[string]string{}
	for _, s := range tr.seen {
		span, ok := s.ctx.Value(spanKey{}).(string)
		assert.True(t, ok, "this has no span: %s", s.sql)
		texts[span] += s.sql + "\n"
	}
	tr.seen = nil
	return texts
}

func TestEveryStatementHasTheValuesOfItsCallsContext(t *testing.T) {
	config, err := pgx.ParseConfig(storetest.Postgres(t))
	require.NoError(t, err)
	tr := new(tracer)
	config.Tracer = tr
	db := stdlib.OpenDB(*config)
	defer func() { require.NoError(t, db.Close()) }()
	request := inSpan(t, t.Context(), "request")
	store, err := repokit.New(request, postgres.FromDB(db), repokit.WithReceipts(repokit.SchemaCreate))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	items, err := repokit.For[Item, int64](request, store)
	require.NoError(t, err)

	raw := func(ctx context.Context, db contracts.DBTX, marker string) error {
		statement, err := db.PrepareContext(ctx, "SELECT '"+marker+"'")
		require.NoError(t, err)
		return statement.QueryRowContext(ctx).Scan(new(string))
	}
	work := func(ctx context.Context) error {
		require.NoError(t, items.Add(inSpan(t, ctx, "add"), &Item{Name: rand.Text()}))
		_, err := items.Find(inSpan(t, ctx, "find"), query.Query{})
		require.NoError(t, err)
		require.Equal(t, errBusiness, store.Transact(inSpan(t, ctx, "nested"), func(context.Context) error { return errBusiness }))
		return store.SQL(ctx, func(db contracts.DBTX) error {
			return raw(context.WithValue(context.WithoutCancel(ctx), spanKey{}, "raw"), db, "marker")
		})
	}
	check := func(ofRequest string, ofNested ...string) {
		t.Helper()
		texts := tr.take(t)
		assert.Contains(t, texts["add"], "INSERT")
		assert.Contains(t, texts["find"], "ORDER BY")
		assert.NotContains(t, texts["find"], "INSERT")
		assert.Contains(t, texts["raw"], "marker")
		assert.Contains(t, texts["request"], ofRequest)
		for _, text := range ofNested {
			assert.Contains(t, texts["nested"], text)
		}
	}

	require.NoError(t, work(request))
	check("CREATE TABLE", "BEGIN", "ROLLBACK")
	require.Equal(t, errBusiness, store.Transact(request, func(ctx context.Context) error {
		require.NoError(t, work(ctx))
		return errBusiness
	}))
	check("ROLLBACK", "SAVEPOINT", "ROLLBACK TO")
	require.NoError(t, store.TransactWith(request, contracts.TxOptions{IdempotencyKey: "key"}, func(ctx context.Context) error {
		require.NoError(t, work(ctx))
		return repokit.Lend(ctx, store, func(tx *sql.Tx) error { return tx.QueryRow("SELECT 1").Scan(new(int)) })
	}))
	check("COMMIT", "SAVEPOINT")

	tx, err := db.BeginTx(request, nil)
	require.NoError(t, err)
	require.Equal(t, errBusiness, store.Join(request, tx, func(ctx context.Context) error {
		require.NoError(t, work(ctx))
		return errBusiness
	}))
	require.NoError(t, store.Join(request, tx, nothing))
	require.NoError(t, tx.Rollback())
	check("ROLLBACK TO", "SAVEPOINT")
}
