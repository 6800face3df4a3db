package json

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// outcomes are the states that a collection may be in, given what its writes reported.
type outcomes []map[string]int64

// record notes a write of balances, in which 0 deletes.
func (o outcomes) record(t *testing.T, write map[string]int64, err error) outcomes {
	var applied outcomes
	for _, state := range o {
		state = maps.Clone(state)
		maps.Copy(state, write)
		maps.DeleteFunc(state, func(_ string, balance int64) bool { return balance == 0 })
		applied = append(applied, state)
	}
	switch {
	case err == nil:
		return applied
	case errors.Is(err, contracts.ErrOutcomeUnknown):
		require.NotErrorIs(t, err, contracts.ErrUnavailable)
		return append(applied, o...)
	}
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	return o
}

// writeThroughFaults runs two stores in turn through creating, appending, folding
// and closing. It calls check with what may be stored after each step.
func writeThroughFaults(t *testing.T, f folder, d *faultyDisk, check func(outcomes)) {
	stores := []*repokit.Store{f.open(t, onDisk(d), foldAt(550)), f.open(t, onDisk(d), foldAt(550))}
	possible := outcomes{{}}
	for i, write := range []map[string]int64{
		{"ann": 1, "bob": 2}, {"ann": 3}, {"cy": 4, "bob": 5}, {"ann": 6}, {"bob": 0}, {"ann": 7, "di": 8},
	} {
		accounts, err := repokit.For[account, string](t.Context(), stores[i/2%2])
		if err == nil {
			batch := accounts.Batch()
			for key, balance := range write {
				if balance == 0 {
					batch.DeleteByKey(key)
				} else {
					batch.Upsert(&account{ID: key, Balance: balance})
				}
			}
			if _, err = batch.Save(t.Context(), contracts.BatchOptions{}); errors.Is(err, contracts.ErrNotFound) {
				err = nil // the writes that added it have failed
			}
		}
		possible = possible.record(t, write, err)
		check(possible)
	}
	for _, store := range stores {
		if err := store.Close(); err != nil {
			require.ErrorIs(t, err, contracts.ErrUnavailable)
		}
		check(possible)
	}
}

func TestEveryDiskCallMayFailAndThePowerGoAtAnyPoint(t *testing.T) {
	t.Parallel()
	var trace []string
	f := newFolder(t)
	d := newFaultyDisk(t, f)
	d.before = func(call, name string) error {
		trace = append(trace, call+" "+name)
		return nil
	}
	writeThroughFaults(t, f, d, func(outcomes) {})
	require.GreaterOrEqual(t, strings.Count(strings.Join(trace, "\n"), "rename account.json"), 3, "create, fold, close")

	// Many runs leave the same files, which need reading only once.
	states := map[string]map[string]int64{}
	stateOf := func(files map[string]string) map[string]int64 {
		_, entries, _ := strings.Cut(files["account.journal"], "\n")
		id := files["account.json"] + "|" + entries
		if states[id] == nil {
			store := folderOf(t, files).open(t, onDisk(unsynced{}))
			states[id] = balances(t, store)
			setBalance(t, store, "after", 1)
			require.NoError(t, store.Close())
		}
		return states[id]
	}
	for first := 1; first <= len(trace); first++ {
		for _, count := range []int{1, 2, math.MaxInt} {
			for _, leaky := range []bool{false, true} {
				f, calls := newFolder(t), 0
				d := newFaultyDisk(t, f)
				d.before, d.leaky = failCalls(first, count, &calls), leaky
				writeThroughFaults(t, f, d, func(possible outcomes) {
					for crash, files := range d.images(t, f) {
						require.Contains(t, possible, stateOf(files),
							"%s after %d failures from call %d (%s), leaky %t", crash, count, first, trace[first-1], leaky)
					}
				})
			}
		}
	}
	t.Logf("%d calls failed in turn, %d distinct crash images", len(trace), len(states))
}

func TestAPowerCutInAFoldOfUnsyncedWritesLeavesAStoreThatOpens(t *testing.T) {
	f := newFolder(t)
	d := newFaultyDisk(t, f)
	setBalance(t, f.open(t, onDisk(d)), "ann", 1)
	hasty := f.open(t, onDisk(d), func(s *settings) { s.durable = false })
	setBalance(t, hasty, "ann", 2)
	var images []map[string]string
	d.before = func(string, string) error {
		images = slices.AppendSeq(images, maps.Values(d.images(t, f)))
		return nil
	}
	require.NoError(t, hasty.Close())
	require.NotEmpty(t, images)
	for _, files := range images {
		require.Contains(t, []int64{1, 2}, balances(t, folderOf(t, files).open(t, onDisk(unsynced{})))["ann"])
	}
}

func TestAFullDiskIsUnavailableUntilThereIsRoom(t *testing.T) {
	f := newFolder(t)
	d := newFaultyDisk(t, f)
	store := f.open(t, onDisk(d))
	setBalance(t, store, "ann", 1)
	full := true
	d.before = func(call, _ string) error {
		if full && call == "write" {
			return syscall.ENOSPC
		}
		return nil
	}
	bob := &account{ID: "bob", Balance: 2}
	result, err := accountsOf(t, store).Batch().Add(bob, &account{ID: "bob"}).Save(t.Context(), contracts.BatchOptions{})
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.NotErrorIs(t, err, contracts.ErrDuplicate, "the first bob was never stored")
	require.Zero(t, result.Added)
	require.Equal(t, map[string]int64{"ann": 1}, balances(t, store))

	full = false
	require.NoError(t, accountsOf(t, store).Add(t.Context(), bob))
	full = true
	require.ErrorIs(t, store.Close(), syscall.ENOSPC)
	require.NotContains(t, f.files(t), ".account.json.tmp")
	require.Equal(t, map[string]int64{"ann": 1, "bob": 2}, balances(t, f.open(t)))
}

func TestAWriteThatCannotBeTakenBackIsUnknownAndIsFoldedBeforeTheNext(t *testing.T) {
	f := newFolder(t)
	d := newFaultyDisk(t, f)
	store := f.open(t, onDisk(d))
	setBalance(t, store, "ann", 1)
	calls := 0
	d.before = failCalls(3, 2, &calls) // after open and write: the sync and the truncation
	require.ErrorIs(t, accountsOf(t, store).Add(t.Context(), &account{ID: "bob", Balance: 2}), contracts.ErrOutcomeUnknown)

	setBalance(t, store, "cy", 3)
	require.Contains(t, f.read(t, "account.json"), "bob", "no write may rest on a line that the disk may lack")
}

func TestAFailureBetweenCollectionsReportsWhatWasStored(t *testing.T) {
	f := newFolder(t)
	d := newFaultyDisk(t, f)
	store := f.open(t, onDisk(d))
	accounts, tickets := accountsOf(t, store), repo[ticket, int64](t, store)
	d.before = func(call, name string) error {
		if call == "write" && name == "ticket.journal" {
			return syscall.ENOSPC
		}
		return nil
	}
	result, err := store.Save(t.Context(), contracts.BatchOptions{},
		tickets.Batch().Add(&ticket{ID: 1}), accounts.Batch().Add(&account{ID: "ann", Balance: 1}))
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.Equal(t, 1, result.Added)
	require.Equal(t, map[string]int64{"ann": 1}, balances(t, store))
	_, err = tickets.Get(t.Context(), 1)
	require.ErrorIs(t, err, contracts.ErrNotFound)
}

func TestABatchSyncsOnceForEachCollection(t *testing.T) {
	for durable, want := range map[bool][]string{true: {"account.journal", "ticket.journal"}, false: nil} {
		f := newFolder(t)
		d := newFaultyDisk(t, f)
		store := f.open(t, onDisk(d), func(s *settings) { s.durable = durable })
		save := func(round int) {
			accounts, tickets := accountsOf(t, store).Batch(), repo[ticket, int64](t, store).Batch()
			for i := range 100 {
				accounts.Add(&account{ID: fmt.Sprint(round, "-", i)})
				tickets.Add(&ticket{})
			}
			_, err := store.Save(t.Context(), contracts.BatchOptions{}, tickets, accounts)
			require.NoError(t, err)
		}
		save(0) // creates the journals
		var synced []string
		d.before = func(call, name string) error {
			if call == "sync" {
				synced = append(synced, name)
			}
			return nil
		}
		save(1)
		require.Equal(t, want, synced)
	}
}

func TestACrashInAFoldIsNotAnEdit(t *testing.T) {
	f := newFolder(t)
	store := f.open(t)
	setBalance(t, store, "ann", 1)
	setBalance(t, store, "ann", 2)
	stale := f.read(t, "account.journal")
	require.NoError(t, store.Close())
	f.write(t, "account.journal", stale)

	store = f.open(t)
	require.Equal(t, map[string]int64{"ann": 2}, balances(t, store))
	setBalance(t, store, "ann", 3)
	require.Equal(t, map[string]int64{"ann": 3}, balances(t, f.crashed(t).open(t)))
}

func TestATornEntryIsDroppedAndOverwritten(t *testing.T) {
	f := newFolder(t)
	store := f.open(t)
	setBalance(t, store, "ann", 1)
	sound := len(f.read(t, "account.journal"))
	setBalance(t, store, "bob", 2)
	whole := f.read(t, "account.journal")

	for _, torn := range []string{whole[:sound+1], whole[:sound+40], whole[:len(whole)-1], whole[:sound+40] + "\x00\x00\x00"} {
		crashed := f.crashed(t)
		crashed.write(t, "account.journal", torn)
		store := crashed.open(t)
		require.Equal(t, map[string]int64{"ann": 1}, balances(t, store))
		require.Equal(t, torn, crashed.read(t, "account.journal"), "reading repairs nothing")
		setBalance(t, store, "cy", 3)
		require.Equal(t, map[string]int64{"ann": 1, "cy": 3}, balances(t, crashed.crashed(t).open(t)))
	}
}

func TestADamagedJournalIsCorruptAndUntouched(t *testing.T) {
	f := newFolder(t)
	store := f.open(t)
	setBalance(t, store, "ann", 1)
	setBalance(t, store, "bob", 2)
	for name, line := range map[string]string{"ann": "line 2", "bob": "line 3"} {
		crashed := f.crashed(t)
		crashed.write(t, "account.journal", strings.Replace(f.read(t, "account.journal"), name, "eve", 1))
		before := crashed.files(t)
		store := crashed.open(t)
		_, err := load[account, string](t.Context(), store)
		require.ErrorIs(t, err, contracts.ErrCorrupt)
		require.ErrorContains(t, err, "account.journal, "+line)
		require.NoError(t, store.Close())
		require.Equal(t, before, crashed.files(t))
	}
}
