package adapters_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

func echoURL(_ context.Context, url string) (adapters.Adapter, error) { return nil, errors.New(url) }

func init() { adapters.Register("echo", echoURL) }

func TestASchemeMatchesInAnyCase(t *testing.T) {
	_, err := adapters.Open(t.Context(), "ECHO://Path")
	assert.EqualError(t, err, "echo://Path")
}

func TestASchemeIsRegisteredOnce(t *testing.T) {
	assert.Panics(t, func() { adapters.Register("Echo", echoURL) })
}

func TestAnUnknownSchemeNamesTheKnownOnesAndTheImport(t *testing.T) {
	_, err := adapters.Open(t.Context(), "postgresql://ann:hunter2@localhost/db")
	require.ErrorIs(t, err, contracts.ErrInvalid)
	assert.EqualError(t, err, `invalid: unknown URL scheme "postgresql" (registered: echo); `+
		`add import _ "github.com/repokit/repokit/adapters/postgres"`)
}

func TestABadURLIsNeverRepeated(t *testing.T) {
	for _, url := range []string{"", "hunter2", "password=hunter2 host=a://b", "ann:hunter2@host", "mysql://ann:hunter2@host"} {
		_, err := adapters.Open(t.Context(), url)
		require.ErrorIs(t, err, contracts.ErrInvalid)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestABareDSNGetsTheAdviceToImportMySQLAndIsNotRepeated(t *testing.T) {
	_, err := adapters.Open(t.Context(), "hunter1:hunter2@tcp(127.0.0.1:3306)/shop")
	assert.ErrorContains(t, err, `add import _ "github.com/repokit/repokit/adapters/mysql"`)
	assert.NotContains(t, err.Error(), "hunter")
}

func TestEachFormGetsTheAdviceToImportItsAdapter(t *testing.T) {
	for url, adapter := range map[string]string{
		"host=a password=hunter2": "postgres", " dbname = a": "postgres", "postgresql+psycopg_async://ann:hunter2@a": "postgres",
		"sqlite:a.db": "sqlite", "SQLite3://a.db": "sqlite", "file:a.db?_auth_pass=hunter2": "sqlite", "sqlite+aiosqlite:///a.db": "sqlite",
	} {
		_, err := adapters.Open(t.Context(), url)
		require.ErrorIs(t, err, contracts.ErrInvalid)
		assert.ErrorContains(t, err, `add import _ "github.com/repokit/repokit/adapters/`+adapter+`"`, url)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
