package pgdialect

import (
	"database/sql/driver"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgcolumn"
)

// ReadResult implements [sqlstore.Dialect].
func (Dialect) ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error) {
	return pgcolumn.ReadResult(field, strings.TrimLeft(typeName, "0123456789"), stored) // pgx gives the number of a type that it does not know
}
