package repokit

import (
	"context"
	"reflect"
)

// Select runs a query of your own, such as a join or a report, and returns its rows. It
// joins the context's transaction as [Store.SQL] does, and locks only what its SQL locks.
//
// Row is a single value, or a struct whose fields are named and typed as an entity's. A column
// without a field is ErrInvalid, and a field without a column stays zero. Each ? outside quotes
// and comments takes the next argument, and in IN (?) a slice stands for its elements.
func Select[Row any](ctx context.Context, s *Store, sql string, args ...any) ([]Row, error) {
	if s == nil {
		return nil, invalid("select", "the store is nil")
	}
	rows := []Row{}
	err := s.engine.Select(ctx, reflect.TypeFor[Row](), sql, args, func() reflect.Value {
		rows = append(rows, *new(Row))
		return reflect.ValueOf(&rows[len(rows)-1]).Elem()
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}
