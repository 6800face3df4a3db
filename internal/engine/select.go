package engine

import (
	"context"
	"reflect"

	"github.com/repokit/repokit/internal/report"
)

// Select runs an application's query, and fills a value that next returns for each row.
func (e *Engine) Select(ctx context.Context, row reflect.Type, sql string, args []any, next func() reflect.Value) error {
	return report.Select(ctx, e.Runner, row, sql, args, next)
}
