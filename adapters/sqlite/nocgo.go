//go:build !cgo

package sqlite

import (
	"context"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

func checkDriver() error {
	return fmt.Errorf("%w: SQLite needs cgo; build with CGO_ENABLED=1 and a C compiler, or use json:// or postgres://",
		contracts.ErrNotSupported)
}

func (*file) connect(context.Context, pageCache) (sqlconn.Driver, sqlconn.Dialect, error) {
	return nil, nil, checkDriver()
}
