//go:build unix

package faults

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/query"
)

// books are what a till has stored of its payments.
type books struct {
	entries   map[int][]entry    // by payment
	transfers map[string][]int64 // their keys, by call
}

// entry is a stored charge: the call that made it, its tab, and the token that it gave the tab.
type entry struct {
	call, tab string
	token     int64
}

func (s till) books(t *testing.T) books {
	t.Helper()
	b := books{entries: map[int][]entry{}, transfers: s.requireBalanced(t)}
	for tab, err := range s.tabs.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		require.Len(t, tab.Charges, int(tab.Version), "a write to tab %s is lost", tab.ID)
		for i, c := range tab.Charges {
			if c != (charge{}) {
				b.entries[c.Payment] = append(b.entries[c.Payment], entry{c.Call, tab.ID, int64(i + 1)})
			}
		}
	}
	return b
}

func (b books) storedBy(a answer) bool {
	return slices.ContainsFunc(b.entries[a.Payment], func(e entry) bool { return e.call == a.Call })
}

// check returns what is untrue in an answer, if anything.
func (b books) check(a answer) error {
	entries, transfers := b.entries[a.Payment], b.transfers[a.Call]
	own := b.storedBy(a)
	hooks := 0
	if strings.HasSuffix(a.Form, transaction) && a.Outcome == stored {
		hooks = 1
	}

	var untrue string
	switch {
	case len(entries) > 1:
		untrue = "the payment is applied more than once"
	case a.acknowledged() && len(entries) == 0:
		untrue = "the payment is lost"
	case a.Outcome == stored && !own:
		untrue = "another call stored the payment"
	case own && a.Outcome != stored && a.Outcome != unknown:
		untrue = "this call stored the payment"
	case !own && transfers != nil:
		untrue = "the payment is partial"
	case a.Hooks != hooks:
		untrue = "AfterCommit must run once for a nil, and else not"
	case a.Outcome == stored && entries[0] != entry{a.Call, a.TabID, a.Token}:
		untrue = "the struct lacks the stored key or token"
	case a.Outcome == stored && (a.Transfer != 0 || transfers != nil) && !slices.Equal(transfers, []int64{a.Transfer}):
		untrue = "the struct lacks the transfer's stored key"
	case a.Outcome != stored && a.Advanced:
		untrue = "the struct has the token of a write that was not acknowledged"
	default:
		return nil
	}
	return fmt.Errorf("%s: told %+v; stored are %+v and the transfers %v", untrue, a, entries, transfers)
}

// audit requires each of the payments to be applied exactly once, by one of the calls, and each answer to be true.
func (b books) audit(t *testing.T, payments int, answers []answer) map[outcome]int {
	t.Helper()
	outcomes, calls := map[outcome]int{}, map[string]bool{}
	for _, a := range answers {
		require.NoError(t, b.check(a))
		outcomes[a.Outcome]++
		calls[a.Call] = true
	}
	require.Len(t, b.entries, payments)
	for n := 1; n <= payments; n++ {
		require.Len(t, b.entries[n], 1, "payment %d", n)
		require.True(t, calls[b.entries[n][0].call], "payment %d was stored by a call that nobody made", n)
	}
	return outcomes
}

func TestTheAuditOfPaymentsFindsEachUntruth(t *testing.T) {
	t.Parallel()
	first, second := entry{"first", "tab", 2}, entry{"second", "tab", 3}
	for want, c := range map[string]struct {
		entries []entry
		change  func(*answer)
	}{
		"more than once":   {[]entry{first, second}, func(*answer) {}},
		"lost":             {nil, func(a *answer) { a.Outcome = repeated }},
		"another call":     {[]entry{second}, func(*answer) {}},
		"this call stored": {[]entry{first}, func(a *answer) { a.Outcome = notStored }},
		"partial":          {nil, func(a *answer) { a.Outcome = notStored }},
		"AfterCommit":      {[]entry{first}, func(a *answer) { a.Hooks = 2 }},
		"key or token":     {[]entry{first}, func(a *answer) { a.Token = 1 }},
		"transfer's":       {[]entry{first}, func(a *answer) { a.Transfer = 0 }},
		"not acknowledged": {[]entry{first}, func(a *answer) { a.Outcome, a.Hooks = unknown, 0 }},
	} {
		b := books{entries: map[int][]entry{1: {first}}, transfers: map[string][]int64{"first": {7}}}
		a := answer{order: order{Payment: 1, Form: transaction}, Call: "first", Outcome: stored, Hooks: 1, TabID: "tab", Token: 2, Advanced: true, Transfer: 7}
		require.NoError(t, b.check(a))
		b.entries[1] = c.entries
		c.change(&a)
		assert.ErrorContains(t, b.check(a), want)
	}
}
