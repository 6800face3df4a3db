package filter

import (
	"context"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var errNoNative = fmt.Errorf("%w: the adapter cannot answer this as its columns compare, which WithNativeComparison asks for", contracts.ErrNotSupported)

// ComparesNatively reports whether an adapter has a comparison of its own to offer. One that is
// no Querier has none, since all its queries are answered here. Any other must say that it has.
func ComparesNatively(adapter adapters.Session) (bool, error) {
	if _, ok := adapter.(adapters.Querier); !ok {
		return false, nil
	}
	if !Offers(adapter, adapters.QueryNative) {
		return false, errNoNative
	}
	return true, nil
}

// HasNativeKey reports whether only the adapter can tell how a schema's keys compare.
func HasNativeKey(schema *adapters.Schema) bool {
	return schema.NativeComparison && slices.ContainsFunc(schema.Columns[:schema.KeyColumns], func(c adapters.Column) bool { return c.Kind != adapters.KindInt })
}

// Matches asks a session whether the record with a key matches a request's condition.
func Matches(ctx context.Context, session adapters.Session, req adapters.QueryRequest, key adapters.Key) (matches bool, err error) {
	schema := req.Schema
	req.Where = adapters.Condition{Op: query.OpAnd, Conditions: []adapters.Condition{req.Where, HasKey(key)}}
	req.OrderBy = WithKeyOrder(schema, nil)
	req.Yield = func(record adapters.Record) error {
		matches = matches || !schema.NativeComparison || slices.Equal(schema.Key(record), key) // natively, other keys may equal this one
		return nil
	}
	err = Query(ctx, session, req)
	return matches, err
}
