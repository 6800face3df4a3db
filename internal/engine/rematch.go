package engine

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// stillMatches checks a task's row, which may have been read again since it was found.
//
// A database may compare a text by the value that it spells, as on an array or
// a numeric column. So its verdict stands until what it compared changes, and
// then it is asked again.
func (s *save) stillMatches(ctx context.Context, t *task, r *row) (bool, error) {
	c, condition := t.collection, s.where.condition
	if r.matched || r.absent {
		return r.matched, nil
	}
	if found := s.where.records[t.index]; !tests(condition, func(column int) bool { return found[column] != r.record[column] }) {
		return true, nil
	}
	isText := func(column int) bool {
		kind := c.schema.Columns[column].Kind
		return kind == adapters.KindText || kind == adapters.KindBytes
	}
	if _, native := s.engine.adapter.(adapters.Querier); !native || !tests(condition, isText) {
		return condition.Match(r.record), nil
	}
	req := adapters.QueryRequest{Schema: c.schema, LockTimeout: s.lockTimeout}
	req.Where = adapters.Condition{Op: query.OpAnd, Conditions: []adapters.Condition{condition}}
	for column, v := range r.key {
		req.Where.Conditions = append(req.Where.Conditions, adapters.Condition{Op: query.OpEq, Column: column, Values: []adapters.Value{v}})
	}
	count := 0
	err := s.use(ctx, s.tx, false, func(session adapters.Session) (err error) {
		count, err = querierOf(session).Count(ctx, req)
		return err
	})
	return count > 0, err
}

// tests reports whether a condition tests any column of some sort.
func tests(c adapters.Condition, sort func(column int) bool) bool {
	if c.Op == query.OpIsNull || len(c.Values) > 0 {
		return sort(c.Column)
	}
	return slices.ContainsFunc(c.Conditions, func(operand adapters.Condition) bool { return tests(operand, sort) })
}
