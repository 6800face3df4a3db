package json_test

import (
	"context"
	"testing"

	"go.uber.org/goleak"

	"github.com/repokit/repokit/adapters"
	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/internal/storetest"
)

func TestConformance(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	conformance.Run(t, conformance.Harness{
		NewBackend: func(t *testing.T) func(context.Context) (adapters.Adapter, error) {
			t.Helper()
			url := storetest.JSON(t)
			return func(ctx context.Context) (adapters.Adapter, error) { return adapters.Open(ctx, url) }
		},
	})
}
