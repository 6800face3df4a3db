package types_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type keyed[V any] struct {
	ID      V
	Count   int
	Version int `concurrency:"token"`
}

// serves checks a collection whose key field has values that are in order.
func serves[V any, K comparable](d db, collection string, key func(V) K, values ...V) {
	d.Helper()
	ctx, r := d.Context(), repository[keyed[V], K](d, collection)
	var rows []*keyed[V]
	var keys []K
	for _, v := range values {
		rows, keys = append(rows, &keyed[V]{ID: v}), append(keys, key(v))
	}
	_, err := r.Batch().Add(rows...).Update(rows...).Upsert(rows...).Save(ctx, contracts.BatchOptions{})
	require.NoError(d, err, collection)
	require.ErrorIs(d, r.Add(ctx, rows[1]), contracts.ErrDuplicate, collection)
	rows[0], err = r.Mutate(ctx, keys[0], func(row *keyed[V]) error {
		row.Count++
		return nil
	})
	require.NoError(d, err, collection)
	found, err := r.GetMany(ctx, keys...)
	require.NoError(d, err, collection)
	assert.Equal(d, rows, found, collection)
	found, err = pages(d, r, query.Query{Limit: 1})
	require.NoError(d, err, collection)
	assert.Equal(d, rows, found, collection)
	require.NoError(d, r.DeleteByKey(ctx, keys[0]), collection)
	_, err = r.Get(ctx, keys[0])
	assert.ErrorIs(d, err, contracts.ErrNotFound, collection)
}

func same[V any](v V) V { return v }

func TestBytesATimeAndAnAddressAreKeys(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		d := open(t, url)
		serves(d, "by_array", same, [2]byte{}, [2]byte{0, 1}, [2]byte{255, 0})
		serves(d, "by_slice", func(b []byte) string { return string(b) }, []byte{}, []byte{0}, []byte{255, 0})
		serves(d, "by_hash", func(b []byte) [2]byte { return [2]byte(b) }, []byte{0, 1}, []byte{255, 0})
		serves(d, "by_time", same, time.Time{}, leapDay, leapDay.Add(time.Microsecond))
		serves(d, "by_address", same, netip.MustParseAddr("9.0.0.1"), netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("::1"))
	})
	onPostgres(t, func(d db) {
		d.exec(`CREATE TABLE by_inet (id inet PRIMARY KEY, count int, version int); CREATE TABLE by_date (id date PRIMARY KEY, count int, version int);
			CREATE TABLE by_interval (id interval PRIMARY KEY, count int, version int)`)
		serves(d, "by_inet", same, netip.MustParseAddr("9.0.0.1"), netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("::1"))
		serves(d, "by_date", same, leapDay, leapDay.AddDate(0, 0, 1), leapDay.AddDate(1, 0, 0))
		serves(d, "by_interval", same, time.Second, time.Minute, 100*time.Hour)
	})
}
