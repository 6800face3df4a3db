package mysql_test

import (
	"context"
	"testing"

	"go.uber.org/goleak"

	"github.com/repokit/repokit/adapters"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/internal/storetest"
)

func TestConformance(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	url := storetest.MySQL(t) // one database serves every case, since each names its own tables
	conformance.Run(t, conformance.Harness{
		NewBackend: func(*testing.T) func(context.Context) (adapters.Adapter, error) {
			return func(ctx context.Context) (adapters.Adapter, error) { return adapters.Open(ctx, url) }
		},
	})
}
