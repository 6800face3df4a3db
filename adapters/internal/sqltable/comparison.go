package sqltable

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// maxLookUps is the longest list whose values are looked up one by one, if only that can use an index.
const maxLookUps = 32

// maxRough is the longest list that gets the help of [Codec.Rough].
const maxRough = 8

// comparison returns the test of one column against its values.
func (f *filter) comparison(c *Column, op query.Op, values []adapters.Value) string {
	for i := 0; c.Valid != nil && i < len(values); i++ {
		if err := c.Valid(values[i]); err != nil {
			return f.checked(Never, fmt.Errorf("%w: a filter's value for column %q: %w", contracts.ErrInvalid, c.Stored.Name, err))
		}
	}
	if (op == query.OpHasPrefix || op == query.OpContains) && !c.canSpell(values[0].Text()) {
		return Never
	}
	if c.Rough != nil && len(values) <= maxRough {
		tests := make([]string, len(values))
		for i, v := range values {
			tests[i] = c.Rough(f.statement, op, v)
		}
		if !slices.Contains(tests, "") {
			return "((" + balance(tests, " OR ", Never) + ") AND " + f.exactly(c, op, values) + ")"
		}
	}
	return f.exactly(c, op, values)
}

func (f *filter) exactly(c *Column, op query.Op, values []adapters.Value) string {
	switch op {
	case query.OpEq, query.OpIn:
		return f.among(c, values)
	case query.OpLt, query.OpLe, query.OpGt, query.OpGe:
		return f.ordered(c, op, values[0])
	case query.OpHasPrefix:
		if c.Charset != nil {
			return f.hasPrefixInCharset(c, values[0].Text())
		}
		sql := c.Text + " >= " + f.bindText(values[0].Text())
		if end := prefixEnd(values[0].Text()); end != "" {
			sql = "(" + sql + " AND " + c.Text + " < " + f.bindText(end) + ")"
		}
		return sql
	case query.OpContains:
		return f.dialect.Position(c.Text, f.bindText(values[0].Text())) + " > 0"
	default:
		f.err = fmt.Errorf("%w: the filter %q", contracts.ErrNotSupported, op)
		return Never
	}
}

// ordered compares a column with a value, in the order that it sorts in.
func (f *filter) ordered(c *Column, op query.Op, v adapters.Value) string {
	switch {
	case c.Charset != nil && (c.Sort.Expr == c.Charset.UTF8 || !c.comparable(v)):
		return f.orderedInCharset(c, operators[op], v.Text())
	case c.comparable(v):
	case c.Nearest != nil:
		op, v = c.restated(op, v)
	case c.Wide.Expr != "":
		return c.Wide.Expr + c.Wide.Operator(operators[op]) + c.Wide.Operand(f.bindText(v.Text()))
	default:
		return c.Text + operators[op] + f.bindText(v.Text())
	}
	sql := c.Sort.Expr + c.Sort.Operator(operators[op]) + c.Sort.Operand(f.bind(c, v))
	if c.Narrow == nil {
		return sql
	}
	return "(" + c.Narrow(f.statement, v, op == query.OpGt || op == query.OpGe) + " AND " + sql + ")"
}

func (f *filter) among(c *Column, values []adapters.Value) string {
	var parts []string
	if c.Comparable != nil {
		values = slices.DeleteFunc(slices.Clone(values), func(v adapters.Value) bool {
			known := c.Comparable(v)
			if !known && c.Growing && c.canSpell(v.Text()) {
				parts = append(parts, c.Text+" = "+f.bindText(v.Text()))
			}
			return !known
		})
	}
	switch {
	case len(values) == 1 && c.Narrow != nil:
		parts = append(parts, "("+c.Narrow(f.statement, values[0], true)+" AND "+f.ordered(c, query.OpEq, values[0])+")")
	case len(values) == 1, c.Equal[0].Indexed != nil && len(values) <= maxLookUps:
		for _, v := range values {
			parts = append(parts, "("+c.equals(f.bind(c, v))+")")
		}
	case len(values) > 1:
		f.statement.Once = f.statement.Once || len(values) > MaxPlannedRows
		parts = append(parts, "("+List(len(c.Equal), " AND ", func(i int) string { return f.dialect.In(f.statement, c, c.Equal[i], values) })+")")
	}
	switch {
	case c.Alias.Expr == "":
	case len(values) == 1:
		parts = append(parts, c.Alias.equals(f.bind(c, values[0])))
	case len(values) > 1:
		parts = append(parts, f.dialect.In(f.statement, c, c.Alias, values))
	}
	return balance(parts, " OR ", Never)
}

// prefixEnd returns the least text that sorts after all with the prefix, or "" if there is none.
func prefixEnd(prefix string) string {
	for prefix != "" {
		last, size := utf8.DecodeLastRuneInString(prefix)
		prefix = prefix[:len(prefix)-size]
		for next := last + 1; next <= utf8.MaxRune; next++ {
			if utf8.ValidRune(next) {
				return prefix + string(next)
			}
		}
	}
	return ""
}
