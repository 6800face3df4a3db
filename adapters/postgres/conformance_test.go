package postgres_test

import (
	"context"
	"testing"

	"github.com/repokit/repokit/adapters"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/internal/storetest"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, conformance.Harness{
		NewBackend: func(t *testing.T) func(context.Context) (adapters.Adapter, error) {
			t.Helper()
			url := storetest.Postgres(t)
			return func(ctx context.Context) (adapters.Adapter, error) { return adapters.Open(ctx, url) }
		},
	})
}
