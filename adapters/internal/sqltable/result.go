package sqltable

import (
	"database/sql/driver"
	"fmt"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/internal/address"
)

// ResolveColumn finds the field's name that a column's is a way to write, as for a table's column. It returns -1 if there is none.
func ResolveColumn(column string, names []string) (int, error) {
	for _, spells := range columnSpellings {
		if at, err := spells.find(column, names); at >= 0 || err != nil {
			return at, err
		}
	}
	return -1, nil
}

// ReadResult converts a value of an application's own query, which is not NULL, for a field. No codec
// has chosen its form, so it takes any that loses nothing, and a string takes the text of any value.
func ReadResult(field *adapters.Column, stored driver.Value) (adapters.Value, error) {
	switch value := stored.(type) {
	case time.Time:
		if field.Kind == adapters.KindText {
			return adapters.Text(value.UTC().Format(time.RFC3339Nano)), nil
		}
	case bool:
		if field.Kind == adapters.KindText {
			return adapters.Text(strconv.FormatBool(value)), nil
		}
	}
	if field.Address {
		return adapters.JSON(address.Quote(address.Unquote(sqlconn.Text(stored)))), nil
	}
	v, ok := (&Column{Field: *field}).parse(stored)
	if text, isBytes := stored.([]byte); !ok && isBytes {
		stored = string(text)
	}
	if !ok {
		return v, fmt.Errorf("it holds %.60q, which is no %v", fmt.Sprint(stored), field.Kind)
	}
	return v, nil
}
