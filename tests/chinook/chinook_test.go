// Package chinook_test runs repokit on a database that was not made for it: the
// Chinook sample database by Luis Rocha (github.com/lerocha/chinook-database).
// The expected answers are the sqlite3 shell's, to the SQL beside each.
package chinook_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type Track struct {
	ID           int64   `db:"TrackId"`
	Name         string  `db:"Name"`
	AlbumID      *int64  `db:"AlbumId"`
	Composer     *string `db:"Composer"`
	Milliseconds int64   `db:"Milliseconds"`
	UnitPrice    float64 `db:"UnitPrice"`
}

type Invoice struct {
	InvoiceID    int64 `repo:"key"`
	CustomerID   int64
	InvoiceDate  time.Time
	BillingState *string
	Total        float64
}

type InvoiceLine struct {
	InvoiceLineID int64 `repo:"key"`
	InvoiceID     int64
	TrackID       int64
	UnitPrice     float64
	Quantity      int
}

func (InvoiceLine) TableName() string { return "InvoiceLine" }

type PlaylistTrack struct {
	PlaylistID int64 `repo:"key"`
	TrackID    int64 `repo:"key"`
}

func (PlaylistTrack) TableName() string { return "PlaylistTrack" }

type playlistKey struct{ PlaylistID, TrackID int64 }

func open(t *testing.T, url string) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func openCopy(t *testing.T) *repokit.Store {
	t.Helper()
	original := os.Getenv("REPOKIT_CHINOOK")
	if original == "" {
		t.Skip("Chinook is NOT tested: set REPOKIT_CHINOOK to the path of its SQLite file")
	}
	data, err := os.ReadFile(original)
	require.NoError(t, err)
	file := filepath.Join(t.TempDir(), "chinook.sqlite")
	require.NoError(t, os.WriteFile(file, data, 0o600))
	return open(t, "sqlite://"+file)
}

func repo[T any, K comparable](t *testing.T, store *repokit.Store, mode repokit.SchemaMode) *repokit.Repository[T, K] {
	t.Helper()
	r, err := repokit.For[T, K](t.Context(), store, repokit.WithSchema(mode))
	require.NoError(t, err)
	return r
}

func find[T any, K comparable](t *testing.T, r *repokit.Repository[T, K], q query.Query) []*T {
	t.Helper()
	found, err := r.Find(t.Context(), q)
	require.NoError(t, err)
	return found
}

func count[T any, K comparable](t *testing.T, r *repokit.Repository[T, K], where query.Filter) int {
	t.Helper()
	n, err := r.Count(t.Context(), where)
	require.NoError(t, err)
	return n
}

func copyAll[T any, K comparable](t *testing.T, from, to *repokit.Store) {
	t.Helper()
	entities := find(t, repo[T, K](t, from, repokit.SchemaVerify), query.Query{})
	target := repo[T, K](t, to, repokit.SchemaCreate)
	_, err := target.Batch().Add(entities...).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	require.Equal(t, entities, find(t, target, query.Query{}))
}

func day(year int, month time.Month, d int) time.Time {
	return time.Date(year, month, d, 0, 0, 0, 0, time.UTC)
}

func TestEveryAdapterGivesTheShellsAnswers(t *testing.T) {
	source := openCopy(t)
	t.Run("sqlite", func(t *testing.T) { checkAnswers(t, source) })
	for name, url := range map[string]func(testing.TB) string{"json": storetest.JSON, "postgres": storetest.Postgres, "mysql": storetest.MySQL} {
		t.Run(name, func(t *testing.T) {
			target := open(t, url(t))
			copyAll[Track, int64](t, source, target)
			copyAll[Invoice, int64](t, source, target)
			copyAll[PlaylistTrack, playlistKey](t, source, target)
			checkAnswers(t, target)
		})
	}
}

func checkAnswers(t *testing.T, store *repokit.Store) {
	t.Helper()
	tracks := repo[Track, int64](t, store, repokit.SchemaVerify)
	var milliseconds int64
	for track, err := range tracks.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		milliseconds += track.Milliseconds
	}
	assert.EqualValues(t, 1378778040, milliseconds, "sum(Milliseconds)")
	assert.Equal(t, 3503, count(t, tracks, query.All()))
	assert.Equal(t, 2526, count(t, tracks, query.Not(query.IsNull("Composer"))), "count(Composer)")
	assert.Equal(t, 3459, count(t, tracks, query.Ne("Composer", "U2")), "Composer IS NOT 'U2'")
	assert.Equal(t, 27, count(t, tracks, query.Contains("Name", "ção")), "instr(Name, 'ção')")
	assert.Equal(t, 2, count(t, tracks, query.Contains("Name", "%")), "instr(Name, percent sign)")
	assert.Equal(t, 213, count(t, tracks, query.Eq("UnitPrice", 1.99)), "UnitPrice = 1.99")
	last := find(t, tracks, query.Query{OrderBy: []query.Order{query.Desc("Name")}, Limit: 1})
	assert.Equal(t, "Último Pau-De-Arara", last[0].Name, "max(Name)")

	invoices := repo[Invoice, int64](t, store, repokit.SchemaVerify)
	total := func(where query.Filter) (n int, sum float64) {
		for _, invoice := range find(t, invoices, query.Query{Where: where}) {
			n, sum = n+1, sum+invoice.Total
		}
		return n, sum
	}
	n, sum := total(query.All())
	assert.Equal(t, 412, n)
	assert.InDelta(t, 2328.60, sum, 1e-6, "sum(Total)")
	n, sum = total(query.And(query.Ge("invoice_date", day(2022, 1, 8)), query.Le("invoice_date", day(2022, 3, 11))))
	assert.Equal(t, 16, n, "date(InvoiceDate) BETWEEN '2022-01-08' AND '2022-03-11'")
	assert.InDelta(t, 107.2, sum, 1e-6)
	tokyo := time.FixedZone("", 9*60*60)
	assert.Equal(t, 2, count(t, invoices, query.Eq("invoice_date", day(2021, 2, 1).In(tokyo))), "date(InvoiceDate) = '2021-02-01'")

	entries := repo[PlaylistTrack, playlistKey](t, store, repokit.SchemaVerify)
	assert.Equal(t, 8715, count(t, entries, query.All()))
	assert.Equal(t, 1477, count(t, entries, query.Eq("playlist_id", 5)), "PlaylistId = 5")
	_, err := entries.GetMany(t.Context(), playlistKey{18, 597}, playlistKey{1, 1})
	require.NoError(t, err)
}

func TestAnInvoiceAndItsLinesAreOnePaymentAfterATokenIsAdded(t *testing.T) {
	assert.Equal(t, []int64{2241, 2242}, checkPayment(t, openCopy(t)))
}

// checkPayment returns the keys of the lines that it has added.
func checkPayment(t *testing.T, store *repokit.Store) []int64 {
	t.Helper()
	type guarded struct {
		Invoice
		Version int64 `concurrency:"token"`
	}
	ctx := t.Context()
	_, err := repokit.For[guarded, int64](ctx, store, repokit.WithCollection("Invoice"))
	require.ErrorIs(t, err, contracts.ErrSchema)
	invoices, err := repokit.For[guarded, int64](ctx, store, repokit.WithCollection("Invoice"), repokit.WithSchema(repokit.SchemaExtend))
	require.NoError(t, err)
	lines := repo[InvoiceLine, int64](t, store, repokit.SchemaVerify)
	assert.Equal(t, 412, count(t, invoices, query.Eq("version", 1)))

	invoice := &guarded{Invoice: Invoice{InvoiceID: 413, CustomerID: 2, InvoiceDate: day(2026, 1, 1), Total: 1.98}}
	first := &InvoiceLine{InvoiceID: 413, TrackID: 1, UnitPrice: 0.99, Quantity: 1}
	second := &InvoiceLine{InvoiceID: 413, TrackID: 99999, UnitPrice: 0.99, Quantity: 1}
	pay := func() (contracts.BatchResult, error) {
		return store.Save(ctx, contracts.BatchOptions{Payment: true}, invoices.Batch().Add(invoice), lines.Batch().Add(first, second))
	}
	result, err := pay()
	require.ErrorIs(t, err, contracts.ErrConstraint, "there is no such track")
	assert.Equal(t, 2, result.Failures[0].Index)
	assert.Equal(t, 412, count(t, invoices, query.All()))

	second.TrackID = 2
	result, err = pay()
	require.NoError(t, err)
	assert.Equal(t, "pessimistic (payment)", result.Decision.String())
	assert.Equal(t, []*guarded{invoice}, find(t, invoices, query.Query{Where: query.Ge("invoice_date", day(2026, 1, 1))}))

	require.ErrorIs(t, invoices.Delete(ctx, invoice), contracts.ErrConstraint, "its lines refer to it")
	assert.Equal(t, 413, count(t, invoices, query.All()))
	return []int64{first.InvoiceLineID, second.InvoiceLineID}
}
