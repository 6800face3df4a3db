package receipts_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestABatchPassesOnNoRepeatOfWorkThatItUndoes(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		l := open(t, url)
		require.NoError(t, l.add(t.Context(), "first"))
		require.NoError(t, l.store.Transact(t.Context(), func(ctx context.Context) error {
			twice := func(*entry) error { return errors.Join(l.add(ctx, "k"), l.add(ctx, "k")) }
			_, err := l.entries.Batch().Mutate(1, twice).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
			assert.ErrorIs(t, err, contracts.ErrDuplicate)
			assert.NotErrorIs(t, err, contracts.ErrRepeated)
			return nil
		}))
		assert.Zero(t, l.count("k"))
	})
}

// addAndUndo adds an entry with a key, and takes it back with raw SQL.
func (l ledger) addAndUndo(ctx context.Context, key string) error {
	return errors.Join(l.exec(ctx, "SAVEPOINT mine"), l.add(ctx, key), l.exec(ctx, "ROLLBACK TO mine"))
}

func TestAKeyThatRawSQLHasUndoneRunsAgain(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		l := open(t, url)
		require.NoError(t, l.store.Transact(t.Context(), func(ctx context.Context) error {
			return errors.Join(l.addAndUndo(ctx, "k"), l.add(ctx, "k"))
		}))
		assert.Equal(t, 1, l.count("k"))
	})
}

func TestACommitInDoubtGoesByNoReceiptThatRawSQLHasUndone(t *testing.T) {
	eachServer(t, func(t *testing.T, url string) {
		relay, proxied := proxy.Before(t, url)
		direct, l := open(t, url), open(t, proxied+"&pool_max_conns=1")
		call := func(text string) error {
			return l.store.Transact(t.Context(), func(ctx context.Context) error {
				return errors.Join(l.addAndUndo(ctx, uniqueName()), l.entries.Add(ctx, &entry{Text: text}))
			})
		}
		for from, want := range map[proxy.Side]int{proxy.Server: 1, proxy.Client: 0} {
			require.NoError(t, call("cold"))
			relay.Arm()
			require.NoError(t, call("warm"))
			trips := relay.Trace().Work().Openers(from)
			if l.store.Capabilities().Adapter == "postgres" { // after raw SQL, the last trip resets the session
				trips = trips[:len(trips)-1]
			}
			relay.Arm(proxy.Fault{At: trips[len(trips)-1], Way: proxy.Close})
			err := call(string(from))
			_, struck := relay.Disarm()
			require.True(t, struck)
			require.Equal(t, want, direct.count(string(from)))
			if want == 1 {
				require.NoError(t, err)
			} else {
				requireNotStored(t, err)
			}
		}
	})
}
