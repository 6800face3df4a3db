package sqltable

import (
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/plaintext"
	"github.com/repokit/repokit/query"
)

// Always and Never are constant tests. Not every database reserves the words TRUE and FALSE, so they might name columns.
const (
	Always = "1 = 1"
	Never  = "1 = 0"
)

// MaxPlannedRows is the most rows for which a statement's plan is kept. A plan
// that was made while a table was small can take quadratic time on more.
const MaxPlannedRows = 1024

var (
	operators   = map[query.Op]string{query.OpEq: " = ", query.OpLt: " < ", query.OpLe: " <= ", query.OpGt: " > ", query.OpGe: " >= "}
	complements = map[query.Op]query.Op{query.OpLt: query.OpGe, query.OpLe: query.OpGt, query.OpGt: query.OpLe, query.OpGe: query.OpLt}
)

// filter turns conditions into SQL, and binds their values to a statement.
// Negations move down to the comparisons, so that SQL's unknown acts as false
// wherever it arises, and so that indexes serve them.
type filter struct {
	*Table
	statement *sqlconn.Statement
	err       error
}

func (f *filter) condition(c *adapters.Condition, negated bool) string {
	switch c.Op {
	case query.OpAll:
		return f.junction(nil, true, negated)
	case query.OpAnd:
		return f.junction(c.Conditions, true, negated)
	case query.OpOr:
		return f.junction(c.Conditions, false, negated)
	case query.OpNot:
		return f.condition(&c.Conditions[0], !negated)
	case query.OpSQL:
		f.statement.Fragment = true
		return f.fragment(c.Fragment, negated)
	}
	column := &f.Columns[c.Column]
	switch {
	case c.Op == query.OpIsNull:
		return column.isNull(!negated)
	case c.Decimal && column.Assert != "":
		return "(" + column.Assert + " AND " + f.test(column, c, negated) + ")"
	}
	return f.test(column, c, negated)
}

// assertions returns the tests that must go with an ordering, each after an AND.
func (f *filter) assertions(ordering []adapters.Order) (sql string) {
	for _, order := range ordering {
		if assert := f.Columns[order.Column].Assert; assert != "" {
			sql += " AND " + assert
		}
	}
	return sql
}

// test returns a comparison or its complement, which holds for NULL.
func (f *filter) test(column *Column, c *adapters.Condition, negated bool) string {
	if !negated {
		return f.holds(column, c)
	}
	var sql string
	if complement, ok := complements[c.Op]; ok {
		sql = f.comparison(column, complement, c.Values)
	} else {
		sql = "NOT (" + f.holds(column, c) + ")"
		if c.Decimal && column.AssertUnequal != "" {
			sql = "(" + column.AssertUnequal + " AND " + sql + ")" // after an unknown, a database may test no further
		}
	}
	if column.Stored.NotNull && !column.Field.Nullable {
		return sql
	}
	return "(" + sql + " OR " + column.isNull(true) + ")"
}

func (c *Column) isNull(null bool) string {
	tested := "t." + c.Quoted
	if c.Composite {
		tested = c.Text
	}
	if null {
		return tested + " IS NULL"
	}
	return tested + " IS NOT NULL"
}

func (f *filter) junction(operands []adapters.Condition, all, negated bool) string {
	operands = mergeEqualities(operands, all)
	parts := make([]string, len(operands))
	for i := range operands {
		parts[i] = f.condition(&operands[i], negated)
	}
	if all != negated {
		return balance(parts, " AND ", Always)
	}
	return balance(parts, " OR ", Never)
}

// balance joins parts as a balanced tree, since a database may limit an expression's depth.
func balance(parts []string, operator, empty string) string {
	switch len(parts) {
	case 0:
		return empty
	case 1:
		return parts[0]
	}
	half := len(parts) / 2
	return "(" + balance(parts[:half], operator, empty) + operator + balance(parts[half:], operator, empty) + ")"
}

// mergeEqualities makes one list of the values that an Or accepts for a column,
// or that an And refuses. A list takes one argument, however long it is.
func mergeEqualities(operands []adapters.Condition, all bool) []adapters.Condition {
	var merged []adapters.Condition
	lists := map[int]*adapters.Condition{}
	for _, operand := range operands {
		test := operand
		if all && test.Op == query.OpNot {
			test = test.Conditions[0]
		}
		if all != (operand.Op == query.OpNot) || test.Op != query.OpEq && test.Op != query.OpIn {
			merged = append(merged, operand)
			continue
		}
		if lists[test.Column] == nil {
			// The list is the one operand of a Not or an And, where appending to merged does not move it.
			holder := adapters.Condition{Op: query.OpAnd, Conditions: []adapters.Condition{{Op: query.OpIn, Column: test.Column, Decimal: test.Decimal}}}
			if all {
				holder.Op = query.OpNot
			}
			merged, lists[test.Column] = append(merged, holder), &holder.Conditions[0]
		}
		lists[test.Column].Values = append(lists[test.Column].Values, test.Values...)
	}
	return merged
}

// holds returns the test of a condition on one column.
func (f *filter) holds(column *Column, c *adapters.Condition) string {
	switch searcher := column.Stored.Searcher; c.Op {
	case query.OpEqFold:
		return f.checked(searcher.EqFold(f.statement, column, c.Values[0].Text()))
	case query.OpContainsFold:
		return f.checked(searcher.ContainsFold(f.statement, column, c.Values[0].Text()))
	case query.OpHas:
		return f.checked(searcher.Has(f.statement, column, c))
	default:
		return f.comparison(column, c.Op, c.Values)
	}
}

// checked returns a test, and keeps the error that came with it.
func (f *filter) checked(sql string, err error) string {
	if err != nil {
		f.err = err
	}
	return sql
}

func (f *filter) bind(c *Column, v adapters.Value) string {
	return f.dialect.Placeholder(f.statement.Bind(c.Encode(v)), c.Type)
}

func (f *filter) bindText(text string) string {
	if !plaintext.Valid(text) {
		f.err = fmt.Errorf("%w: bytes that are not text cannot be ordered against a text column", contracts.ErrInvalid)
	}
	return f.dialect.Placeholder(f.statement.Bind(text), f.dialect.ArgumentType(adapters.KindText))
}
