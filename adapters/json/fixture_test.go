package json

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/query"
)

type account struct {
	ID      string
	Owner   string
	Balance int64
	Version int64 `concurrency:"token"`
}

type ticket struct {
	ID    int64
	Title string
}

// folder is a store's directory.
type folder string

func newFolder(t testing.TB) folder { return folder(t.TempDir()) }

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

// open opens a store, and closes it at the end of the test unless the test has.
func (f folder) open(t testing.TB, tweaks ...func(*settings)) *repokit.Store {
	t.Helper()
	s, err := parseURL("json://" + string(f))
	require.NoError(t, err)
	for _, tweak := range tweaks {
		tweak(&s)
	}
	a, err := open(t.Context(), s)
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), a)
	require.NoError(t, err)
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func (f folder) write(t testing.TB, name, content string) {
	t.Helper()
	require.NoError(t, os.WriteFile(f.path(name), []byte(content), 0o600))
}

func (f folder) read(t testing.TB, name string) string {
	t.Helper()
	content, err := os.ReadFile(f.path(name))
	require.NoError(t, err)
	return string(content)
}

// files returns the content of every file, by name.
func (f folder) files(t testing.TB) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(string(f))
	require.NoError(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		files[entry.Name()] = f.read(t, entry.Name())
	}
	return files
}

// crashed returns a copy of the folder, as a killed process would leave it.
func (f folder) crashed(t testing.TB) folder { return folderOf(t, f.files(t)) }

func folderOf(t testing.TB, files map[string]string) folder {
	t.Helper()
	f := newFolder(t)
	for name, content := range files {
		f.write(t, name, content)
	}
	return f
}

func foldAt(size int64) func(*settings)  { return func(s *settings) { s.foldSize = size } }
func limitTo(size int64) func(*settings) { return func(s *settings) { s.maxSize = size } }
func onDisk(d disk) func(*settings)      { return func(s *settings) { s.disk = d } }

func repo[T any, K comparable](t testing.TB, store *repokit.Store, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	t.Helper()
	r, err := repokit.For[T, K](t.Context(), store, opts...)
	require.NoError(t, err)
	return r
}

func accountsOf(t testing.TB, store *repokit.Store) *repokit.Repository[account, string] {
	t.Helper()
	return repo[account, string](t, store)
}

// load reads a whole collection, and returns the first error on the way.
func load[T any, K comparable](ctx context.Context, store *repokit.Store, opts ...repokit.RepositoryOption) ([]*T, error) {
	r, err := repokit.For[T, K](ctx, store, opts...)
	if err != nil {
		return nil, err
	}
	return r.Find(ctx, query.Query{})
}

// balances returns every account's balance, by key.
func balances(t testing.TB, store *repokit.Store) map[string]int64 {
	t.Helper()
	all, err := load[account, string](t.Context(), store)
	require.NoError(t, err)
	found := map[string]int64{}
	for _, a := range all {
		found[a.ID] = a.Balance
	}
	return found
}

func setBalance(t testing.TB, store *repokit.Store, key string, balance int64) {
	t.Helper()
	require.NoError(t, accountsOf(t, store).Upsert(t.Context(), &account{ID: key, Balance: balance}))
}
