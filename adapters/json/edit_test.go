package json

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

const annAndBob = `[
  {"id": "ann", "balance": 1, "version": 1},
  {"id": "bob", "balance": 2, "version": 1}
]
`

func seeded(t testing.TB) folder { return folderOf(t, map[string]string{"account.json": annAndBob}) }

func (f folder) edit(t testing.TB, from, to string) {
	t.Helper()
	content := f.read(t, "account.json")
	require.Contains(t, content, from)
	f.write(t, "account.json", strings.Replace(content, from, to, 1))
}

func TestAnOpenStoreSeesAnEditOfTheSameSizeAndTime(t *testing.T) {
	for name, save := range map[string]func(f folder, content string){
		"in place": func(f folder, content string) { f.write(t, "account.json", content) },
		"by rename": func(f folder, content string) {
			f.write(t, "new", content)
			require.NoError(t, os.Rename(f.path("new"), f.path("account.json")))
		},
		"removed and created": func(f folder, content string) {
			require.NoError(t, os.Remove(f.path("account.json")))
			f.write(t, "account.json", content)
		},
	} {
		f := seeded(t)
		store := f.open(t)
		for balance := range 10 {
			save(f, strings.Replace(annAndBob, "2", string(rune('0'+balance)), 1))
			require.NoError(t, os.Chtimes(f.path("account.json"), time.Time{}, time.Unix(1e9, 0)))
			require.EqualValues(t, balance, balances(t, store)["bob"], name)
		}
	}
}

func TestAStampProvesNothingWithinItsTick(t *testing.T) {
	fine, coarse := time.Unix(1e9, 5), time.Unix(1e9, 0)
	require.False(t, stamp{changed: fine.UnixNano()}.settledAt(fine.Add(15*time.Millisecond)))
	require.True(t, stamp{changed: fine.UnixNano()}.settledAt(fine.Add(time.Second)))
	require.False(t, stamp{changed: coarse.UnixNano()}.settledAt(coarse.Add(2*time.Second)))
	require.True(t, stamp{changed: coarse.UnixNano()}.settledAt(coarse.Add(3*time.Second)))

	// As on a file system whose clock has not moved: other content, the same stamp.
	f := seeded(t)
	now, err := stampOf(f.path("account.json"))
	require.NoError(t, err)
	c := &collection{paths: paths{file: f.path("account.json")}}
	require.True(t, c.sameFile(&snapshot{stamps: stamps{file: now}, sum: sumOfText(annAndBob)}, now))
	require.False(t, c.sameFile(&snapshot{stamps: stamps{file: now}, sum: sumOfText(strings.ToUpper(annAndBob))}, now))
}

func TestAnEditAndPendingWritesBothApplyToDifferentRecords(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	setBalance(t, store, "ann", 10)
	setBalance(t, store, "cy", 30)
	require.NoError(t, accountsOf(t, store).DeleteByKey(t.Context(), "cy"))
	setBalance(t, store, "di", 40)
	// A formatter has respelt ann, which is no edit of her.
	f.write(t, "account.json", `[{"id":"eve","balance":5},{"version":1.0,"balance":1,"id":"\u0061nn"}]`)

	want := map[string]int64{"ann": 10, "di": 40, "eve": 5}
	require.Equal(t, want, balances(t, f.crashed(t).open(t)))
	require.Equal(t, want, balances(t, store))
	require.NoError(t, store.Close())
	require.NotContains(t, f.files(t), "account.journal")
	require.Equal(t, want, balances(t, f.open(t)))
}

func TestAnEditOfARecordWithAPendingWriteIsCorruptUntilUndone(t *testing.T) {
	for name, clash := range map[string]struct{ from, to, says string }{
		"changed and written": {`"balance": 1`, `"balance": 7`, `line 2, column 3: key "ann" was edited`},
		"removed and written": {`{"id": "ann", "balance": 1, "version": 1},`, ``, `key "ann" was removed`},
		"changed and deleted": {`"balance": 2`, `"balance": 7`, `key "bob" was edited`},
		"added twice":         {`[`, `[{"id": "cy"},`, `key "cy" was edited`},
	} {
		t.Run(name, func(t *testing.T) {
			f := seeded(t)
			store := f.open(t)
			accounts := accountsOf(t, store)
			setBalance(t, store, "ann", 10)
			setBalance(t, store, "cy", 30)
			require.NoError(t, accounts.DeleteByKey(t.Context(), "bob"))
			f.edit(t, clash.from, clash.to)
			before := f.files(t)

			_, err := accounts.Get(t.Context(), "ann")
			require.ErrorIs(t, err, contracts.ErrCorrupt)
			require.ErrorContains(t, err, clash.says)
			require.ErrorContains(t, err, "delete the journal")
			require.ErrorIs(t, accounts.Add(t.Context(), &account{ID: "di"}), contracts.ErrCorrupt)
			require.Equal(t, before, f.files(t))

			f.write(t, "account.json", annAndBob)
			require.Equal(t, map[string]int64{"ann": 10, "cy": 30}, balances(t, store))
			f.edit(t, clash.from, clash.to)
			require.ErrorIs(t, store.Close(), contracts.ErrCorrupt)
			require.Equal(t, before, f.files(t))
		})
	}
}

func TestDeletingTheJournalGivesUpPendingWrites(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	setBalance(t, store, "ann", 10)
	require.NoError(t, os.Remove(f.path("account.journal")))
	setBalance(t, store, "bob", 20)
	require.Equal(t, map[string]int64{"ann": 1, "bob": 20}, balances(t, store))
}

func TestADeletedFileIsAnEditThatRemovesEveryRecord(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	accounts := accountsOf(t, store)
	setBalance(t, store, "cy", 3)
	require.NoError(t, os.Remove(f.path("account.json")))
	_, err := accounts.Get(t.Context(), "ann")
	require.ErrorIs(t, err, contracts.ErrNotFound)
	require.NoError(t, store.Close())
	require.Equal(t, map[string]int64{"cy": 3}, balances(t, f.open(t)))
}

func TestAMissingDirectoryIsUnavailableAndNotEmpty(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	accounts := accountsOf(t, store)
	require.NoError(t, os.RemoveAll(string(f)))
	_, err := accounts.Get(t.Context(), "ann")
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.ErrorIs(t, accounts.Add(t.Context(), &account{ID: "cy"}), contracts.ErrUnavailable)
	require.NoError(t, store.Close())
	require.NoDirExists(t, string(f))
}

func TestAnEditDuringAFoldIsNotOverwritten(t *testing.T) {
	f := seeded(t)
	d := newFaultyDisk(t, f)
	store := f.open(t, onDisk(d))
	setBalance(t, store, "ann", 10)
	edited := false
	d.before = func(call, name string) error {
		if call == "sync" && name == ".account.json.tmp" && !edited {
			edited = true
			f.edit(t, `"balance": 2`, `"balance": 7`)
		}
		return nil
	}
	require.NoError(t, store.Close())
	require.NotContains(t, f.files(t), "account.journal")
	require.Equal(t, map[string]int64{"ann": 10, "bob": 7}, balances(t, f.open(t)))
}

func TestAStoreRecoversOnceABrokenFileIsMended(t *testing.T) {
	f := seeded(t)
	accounts := accountsOf(t, f.open(t))
	f.edit(t, "},", "}")
	_, err := accounts.Get(t.Context(), "ann")
	require.ErrorIs(t, err, contracts.ErrCorrupt)
	require.ErrorIs(t, accounts.DeleteByKey(t.Context(), "ann"), contracts.ErrCorrupt)
	f.write(t, "account.json", annAndBob)
	require.NoError(t, accounts.DeleteByKey(t.Context(), "ann"))
}
