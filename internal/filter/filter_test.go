package filter_test

import (
	"context"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/query"
)

type seat struct {
	Hall  int64 `repo:"key"`
	Row   int64 `repo:"key"`
	Price *int64
}

type seatKey struct{ Hall, Row int64 }

func seats(t *testing.T) *collection.Collection {
	m, err := mapping.Compile(reflect.TypeFor[seat](), reflect.TypeFor[seatKey]())
	require.NoError(t, err)
	c, err := new(collection.Registry).Bind(m, "seat", collection.Options{})
	require.NoError(t, err)
	return c
}

// records is a session that can only scan, as a key-value store's.
type records struct {
	adapters.Session
	all []adapters.Record
}

func (r records) Scan(_ context.Context, req adapters.ScanRequest) error {
	for _, record := range r.all {
		if err := req.Yield(record); err != nil {
			return err
		}
	}
	return nil
}

func ints(numbers ...int64) (values []adapters.Value) {
	for _, n := range numbers {
		values = append(values, adapters.Int(n))
	}
	return values
}

func TestABadQueryIsRefusedBeforeItRuns(t *testing.T) {
	c := seats(t)
	for name, q := range map[string]query.Query{
		"unknown column":  {Where: query.Eq("cost", 1)},
		"wrong kind":      {Where: query.HasPrefix("price", "1")},
		"order with NULL": {Where: query.Lt("price", nil)},
		"negative limit":  {Limit: -1},
		"damaged cursor":  {After: "x"},
	} {
		_, err := filter.Compile(c, &capabilities.Report{}, q)
		require.ErrorIs(t, err, contracts.ErrInvalid, name)
	}
	_, err := filter.Compile(c, &capabilities.Report{}, query.Query{SkipLocked: true})
	assert.ErrorIs(t, err, contracts.ErrNotSupported)
}

func TestAZeroFilterReadsEverythingAndWritesNothing(t *testing.T) {
	c := seats(t)
	for _, zero := range []query.Filter{{}, query.And(), query.Or(query.Eq("row", 1), query.Filter{})} {
		condition, err := filter.ForRead(c, zero)
		require.NoError(t, err)
		assert.True(t, condition.Match(ints(1, 2, 3)))
		_, err = filter.ForWrite(c, zero)
		assert.ErrorIs(t, err, contracts.ErrInvalid)
	}
}

func TestPagesInMemoryGiveEachMatchOnceWithTiesInKeyOrder(t *testing.T) {
	c := seats(t)
	session := records{all: []adapters.Record{ints(1, 1, 5), ints(1, 2, 9), append(ints(1, 3), adapters.Value{}), ints(2, 1, 5), ints(2, 2, 5), ints(3, 1, 7)}}
	q := query.Query{Where: query.Lt("hall", 3), OrderBy: []query.Order{query.Desc("price")}, Limit: 2}
	var got []adapters.Record
	for range 4 {
		req, err := filter.Compile(c, &capabilities.Report{}, q)
		require.NoError(t, err)
		req.Yield = func(record adapters.Record) error {
			got, q.After = append(got, record), filter.Cursor(c.Schema, req.OrderBy, filter.Place(req.OrderBy, record))
			return nil
		}
		require.NoError(t, filter.Querier(session).Query(t.Context(), req))
	}
	all := session.all
	assert.Equal(t, []adapters.Record{all[1], all[0], all[3], all[4], all[2]}, got)
}

func TestAFilterTellsWhichKeysItAsksFor(t *testing.T) {
	c := seats(t)
	for name, test := range map[string]struct {
		where query.Filter
		want  filter.AskedKeys
	}{
		"lists": {
			query.And(query.Eq("hall", 1), query.In("row", 2, 3)),
			filter.AskedKeys{Named: []filter.NamedKey{{Key: ints(1, 2), Suffices: true}, {Key: ints(1, 3), Suffices: true}}, OnlyKey: true},
		},
		"a key and more": {
			query.And(query.Eq("hall", 1), query.Eq("row", 2), query.IsNull("price")),
			filter.AskedKeys{Named: []filter.NamedKey{{Key: ints(1, 2)}}},
		},
		"part of a key": {query.Eq("hall", 1), filter.AskedKeys{Unnamed: true, OnlyKey: true}},
		"contradiction": {query.And(query.Eq("hall", 1), query.Eq("hall", 2)), filter.AskedKeys{OnlyKey: true}},
	} {
		condition, err := filter.ForRead(c, test.where)
		require.NoError(t, err)
		assert.Equal(t, test.want, filter.KeysAskedFor(c.Schema, &condition), name)
	}
}

func TestNotPastKeepsTheKeysThatAreNotPastAPlace(t *testing.T) {
	c, place := seats(t), ints(2, 2)
	for _, descending := range []bool{false, true} {
		ordering := []adapters.Order{{Column: 0, Descending: descending}, {Column: 1, Descending: descending}}
		bound := filter.NotPast(ordering, place)
		for n := range int64(25) {
			record := ints(n/5, n%5)
			assert.Equal(t, !filter.IsPast(c.Schema, ordering, record, place), bound.Match(record), "%v", record)
		}
	}
}
