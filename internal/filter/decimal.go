package filter

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/query"
)

func comparesDecimals(session adapters.Session) bool {
	_, compares := session.(adapters.DecimalComparer)
	return compares
}

// comparesNumbers reports whether a filter looks at a decimal's number, and not at its text.
func comparesNumbers(schema *adapters.Schema, column int, op query.Op) bool {
	return schema.Columns[column].Decimal && !matchesText(op)
}

// decimalsIn returns the columns that a condition compares as numbers.
func decimalsIn(c adapters.Condition) (columns []int) {
	if c.Decimal && c.Op != query.OpHas {
		return []int{c.Column}
	}
	for _, operand := range c.Conditions {
		columns = append(columns, decimalsIn(operand)...)
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// decimalsAmong returns the columns that an ordering compares as numbers.
func decimalsAmong(schema *adapters.Schema, ordering []adapters.Order) (columns []int) {
	for _, order := range ordering {
		if schema.Columns[order.Column].Decimal {
			columns = append(columns, order.Column)
		}
	}
	return columns
}

// checkDecimals refuses a record that has no number in a column where one is to be compared.
func checkDecimals(schema *adapters.Schema, columns []int, record adapters.Record) error {
	for _, i := range columns {
		if v := record[i]; !v.IsNull() && !decimal.Valid(v.Text()) {
			return fmt.Errorf("%w: column %q holds no decimal number: %.60q, in the record with key %v",
				contracts.ErrSchema, schema.Columns[i].Name, v.Text(), schema.Key(record))
		}
	}
	return nil
}
