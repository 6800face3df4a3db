package sqlstore_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestWithoutASequenceARowAtTheEndOfTheRangeLeavesTheOtherKeysFree(t *testing.T) {
	type ticket struct{ ID int32 }
	type tiny struct{ ID int8 }
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		define(t, store, url, "CREATE TABLE ticket (id integer PRIMARY KEY); INSERT INTO ticket VALUES (2147483647)")
		tickets := sqltest.For[ticket, int32](t, store)
		added := []*ticket{{}, {}, {}, {}}
		require.NoError(t, tickets.Add(ctx, added[0]))
		sqltest.Exec(t, store, "INSERT INTO ticket VALUES (5), (2147483645)")
		_, err := tickets.Batch().Add(added[1:]...).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)
		assert.Equal(t, []*ticket{{1}, {2147483646}, {6}, {7}}, added)

		all := make([]*tiny, 127)
		for i := range all {
			all[i] = &tiny{}
		}
		result, err := sqltest.For[tiny, int8](t, store, repokit.WithCollection("ticket")).Batch().Add(all...).Save(ctx, contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{123, 124, 125, 126}, sqltest.Failed(result))
	})
}
