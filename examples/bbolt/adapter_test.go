package bbolt_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/contracts"
	_ "github.com/repokit/repokit/examples/bbolt"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, conformance.Harness{
		NewBackend: func(t *testing.T) func(context.Context) (adapters.Adapter, error) {
			url := "bbolt://" + filepath.Join(t.TempDir(), "store.db")
			return func(ctx context.Context) (adapters.Adapter, error) { return adapters.Open(ctx, url) }
		},
		Exclusive: true, // bbolt locks its file
	})
}

// openStore also pins the claims: the suite tests only what is claimed.
func openStore(t *testing.T, path string) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), "bbolt://"+path,
		repokit.Require(capabilities.AtomicBatch, capabilities.Concurrency, capabilities.Locks))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	taken, damaged := filepath.Join(dir, "taken.db"), filepath.Join(dir, "damaged.db")
	openStore(t, taken)
	require.NoError(t, os.WriteFile(damaged, []byte(strings.Repeat("no database ", 10_000)), 0o600))

	for path, want := range map[string]error{
		"":                  contracts.ErrInvalid,
		taken + "?sync=off": contracts.ErrInvalid,
		taken:               contracts.ErrUnavailable,
		damaged:             contracts.ErrCorrupt,
	} {
		_, err := repokit.Open(t.Context(), "bbolt://"+path)
		require.ErrorIs(t, err, want, path)
	}
}

func TestUniqueIndexBindsStructsThatDoNotDeclareIt(t *testing.T) {
	type plain struct{ ID, Email string }
	type strict struct {
		ID    string
		Email string `repo:"unique"`
	}
	ctx, users := t.Context(), repokit.WithCollection("user")
	store := openStore(t, filepath.Join(t.TempDir(), "store.db"))
	old, err := repokit.For[plain, string](ctx, store, users)
	require.NoError(t, err)
	require.NoError(t, old.Add(ctx, &plain{"ann", "a@example.com"}))
	require.NoError(t, old.Add(ctx, &plain{"bob", "a@example.com"}))

	extend := func() error {
		_, err := repokit.For[strict, string](ctx, store, users, repokit.WithSchema(repokit.SchemaExtend))
		return err
	}
	require.ErrorIs(t, extend(), contracts.ErrSchema)
	require.NoError(t, old.DeleteByKey(ctx, "bob"))
	require.NoError(t, extend())
	require.ErrorIs(t, old.Add(ctx, &plain{"cat", "a@example.com"}), contracts.ErrDuplicate)
}
