package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

func comparesDecimals(session adapters.Session) bool {
	_, compares := session.(adapters.DecimalComparer)
	return compares
}

func hasDecimals(c adapters.Condition) bool {
	return c.Decimal || slices.ContainsFunc(c.Conditions, hasDecimals)
}

// guardOf returns a condition that a write can check, given a record that matches. An adapter
// that may compare decimals as text is asked only whether they are still as in that record.
func (c *Collection) guardOf(where *adapters.Condition, record adapters.Record) *adapters.Condition {
	if comparesDecimals(c.engine.adapter) || !hasDecimals(*where) {
		return where
	}
	guard := adapters.Condition{Op: query.OpAnd}
	var settle func(adapters.Condition) adapters.Condition
	settle = func(test adapters.Condition) adapters.Condition {
		if !test.Decimal {
			test.Conditions = slices.Clone(test.Conditions)
			for i, operand := range test.Conditions {
				test.Conditions[i] = settle(operand)
			}
			return test
		}
		unchanged := adapters.Condition{Op: query.OpIsNull, Column: test.Column}
		if v := record[test.Column]; !v.IsNull() {
			unchanged.Op, unchanged.Values = query.OpEq, []adapters.Value{v}
		}
		if guard.Conditions = append(guard.Conditions, unchanged); test.Match(record) {
			return adapters.Condition{Op: query.OpAll}
		}
		return adapters.Condition{Op: query.OpOr}
	}
	settled := settle(*where)
	guard.Conditions = append(guard.Conditions, settled)
	return &guard
}
