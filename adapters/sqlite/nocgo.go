//go:build !cgo

package sqlite

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

func checkDriver() error {
	return fmt.Errorf("%w: SQLite needs cgo; build with CGO_ENABLED=1 and a C compiler, or use json:// or postgres://",
		contracts.ErrNotSupported)
}

// join is never called, since no store opens.
func join(*sql.Tx) (sqlconn.JoinedDriver, sqlconn.Dialect) { return nil, nil }

func (*file) connect(context.Context, pageCache) (sqlconn.Driver, sqlconn.Dialect, error) {
	return nil, nil, checkDriver()
}
