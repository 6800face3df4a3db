package sqlitedialect

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// ReadResult implements [sqlstore.Dialect]. It adds the times that are stored as numbers.
func (Dialect) ReadResult(field *adapters.Column, _ string, stored driver.Value) (adapters.Value, error) {
	if field.Kind == adapters.KindTime {
		if t, ok := storedTime(stored); ok {
			return adapters.Time(t), nil
		}
	}
	return sqltable.ReadResult(field, stored)
}
