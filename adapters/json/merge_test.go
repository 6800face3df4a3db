package json

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// Two stores write, fold and reopen at random, while the file is edited by hand.
func TestWritesFoldsAndEditsInAnyOrderAgreeWithAModel(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		f := newFolder(t)
		reopen := func() *repokit.Store {
			store := f.open(t, onDisk(unsynced{}), foldAt(rapid.Int64Range(1, 1500).Draw(rt, "fold size")))
			accountsOf(t, store)
			return store
		}
		stores, model, next := []*repokit.Store{reopen(), reopen()}, map[string]int64{}, int64(0)
		store, key := rapid.IntRange(0, 1), rapid.SampledFrom([]string{"a", "b", "c", "d", "e"})
		rt.Repeat(map[string]func(*rapid.T){
			"write": func(rt *rapid.T) {
				k := key.Draw(rt, "key")
				next++
				setBalance(t, stores[store.Draw(rt, "store")], k, next)
				model[k] = next
			},
			"delete": func(rt *rapid.T) {
				k := key.Draw(rt, "key")
				if err := accountsOf(t, stores[store.Draw(rt, "store")]).DeleteByKey(t.Context(), k); model[k] == 0 {
					require.ErrorIs(rt, err, contracts.ErrNotFound)
				} else {
					require.NoError(rt, err)
				}
				delete(model, k)
			},
			"reopen": func(rt *rapid.T) {
				i := store.Draw(rt, "store")
				require.NoError(rt, stores[i].Close())
				require.Len(rt, filedAccounts(t, f), len(model), "the array is whole")
				stores[i] = reopen()
			},
			"edit": func(rt *rapid.T) {
				k, filed := key.Draw(rt, "key"), filedAccounts(t, f)
				if strings.Contains(f.files(t)["account.journal"], `"id":"`+k+`"`) {
					rt.Skip("the edit would clash")
				}
				next++
				filed[k], model[k] = map[string]any{"id": k, "balance": next}, next
				if rapid.Bool().Draw(rt, "remove") {
					delete(filed, k)
					delete(model, k)
				}
				content, err := json.Marshal(slices.Collect(maps.Values(filed)))
				require.NoError(rt, err)
				f.write(t, "account.json", string(content))
			},
			"read": func(rt *rapid.T) { require.Equal(rt, model, balances(t, stores[store.Draw(rt, "store")])) },
		})
		for _, store := range stores {
			require.Equal(rt, model, balances(t, store))
			require.NoError(rt, store.Close())
		}
	})
}

// filedAccounts returns the records in the array, by key.
func filedAccounts(t *testing.T, f folder) map[string]map[string]any {
	var records []map[string]any
	require.NoError(t, json.Unmarshal([]byte(f.read(t, "account.json")), &records))
	byKey := map[string]map[string]any{}
	for _, record := range records {
		byKey[fmt.Sprint(record["id"])] = record
	}
	return byKey
}
