package mycluster

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// voter is an election with a clock. Package tests/galera runs the same rules on real nodes.
type voter struct {
	election
	now time.Time
}

func newVoter() *voter { return &voter{newElection(3), time.Unix(1, 0)} }

// node returns the report of a healthy node, in a view of three.
func node(number int64, index int, claimed ...int) report {
	return report{ready: true, writable: true, galera: true, synced: true, size: 3, self: claim{view{"ours", number}, index}, claimed: claimed}
}

func (r report) with(change func(*report)) report {
	change(&r)
	return r
}

var (
	down    = report{err: errors.New("down")}
	used    = func(r *report) { r.used = true }
	pair    = func(r *report) { r.size = 2 }
	donor   = func(r *report) { r.synced = false }
	reading = func(r *report) { r.writable = false }
	foreign = func(r *report) { r.self.view.cluster = "theirs" }
)

// look gives the election a report of each host, and returns the host that it may then use.
func (v *voter) look(reports ...report) int {
	held := v.verdict.claim
	for host, r := range reports {
		r.at, r.held = v.now, held
		v.hear(host, &r)
	}
	if !v.verdict.confirmed {
		return noHost
	}
	return v.verdict.host
}

// settle looks until the claim has reached every node.
func (v *voter) settle(reports ...report) int {
	v.look(reports...)
	return v.look(reports...)
}

func TestTheChoiceGoesByClaimThenUseThenHealthThenIndex(t *testing.T) {
	for want, reports := range [][]report{
		{node(1, 2, 2), node(1, 1, 2).with(used), node(1, 0, 2)},
		{node(1, 0), node(1, 2).with(used).with(donor), node(1, 1)},
		{node(1, 0).with(donor), node(1, 2), node(1, 1)},
	} {
		assert.Equal(t, want, newVoter().settle(reports...))
	}
}

func TestANodeIsUsedOnlyWhileAllNodesBearItsClaimAndNoOther(t *testing.T) {
	v := newVoter()
	assert.Equal(t, noHost, v.look(node(1, 0), node(1, 1).with(used), node(1, 2)))
	assert.Equal(t, noHost, v.settle(node(1, 0), node(1, 1), node(1, 2, 2)))
	assert.Equal(t, 1, v.verdict.host, "the higher claim is the one to yield")
	assert.Equal(t, 1, v.look(node(1, 0), node(1, 1), node(1, 2)))
	assert.Equal(t, 0, v.settle(node(1, 0, 0), node(1, 1, 0), node(1, 2, 0)))
}

func TestALostNodeIsLeftOnlyOnceItIsDroppedOrSilentToAll(t *testing.T) {
	start := func() *voter {
		v := newVoter()
		require.Equal(t, 0, v.settle(node(1, 0), node(1, 1), node(1, 2)))
		require.Equal(t, noHost, v.settle(down, node(1, 1), node(1, 2)))
		return v
	}
	assert.Equal(t, 1, start().settle(down, node(2, 0).with(pair), node(2, 1).with(pair)))

	v := start()
	v.now = v.now.Add(patience)
	assert.Equal(t, noHost, v.settle(down, node(1, 1, 0), node(1, 2, 0)))
	assert.Zero(t, v.verdict.claim, "a claim that is kept would hold up the others")
	assert.Equal(t, 1, v.settle(down, node(1, 1), node(1, 2)))
}

func TestANodeThatHangsIsLeftAsSoonAsTheOthersHaveANewView(t *testing.T) {
	v, stale := newVoter(), node(1, 0).with(used)
	require.Equal(t, 0, v.settle(stale, node(1, 1), node(1, 2)))
	assert.Equal(t, 1, v.settle(stale, node(2, 0).with(pair), node(2, 1).with(pair)))
}

func TestANewcomerWaitsForANodeThatIsLateWithTheNewView(t *testing.T) {
	v := newVoter()
	assert.Equal(t, noHost, v.settle(node(2, 0), node(1, 0).with(used), node(2, 2)))
	assert.Equal(t, 1, v.settle(node(2, 0), node(2, 1).with(used), node(2, 2)))
}

func TestANodeThatTurnsReadOnlyIsLeftOnceAllHaveGivenItUp(t *testing.T) {
	v, first := newVoter(), node(1, 0).with(used)
	require.Equal(t, 0, v.settle(first, node(1, 1), node(1, 2)))
	assert.Equal(t, noHost, v.settle(first.with(reading), node(1, 1, 0), node(1, 2, 0)))
	assert.Equal(t, 1, v.settle(first.with(reading), node(1, 1), node(1, 2)))
}

func TestAStoreKeepsToItsCluster(t *testing.T) {
	alone := report{ready: true, writable: true}
	for _, stranger := range []report{node(9, 0).with(foreign), alone} {
		v := newVoter()
		v.settle(stranger, node(1, 1), node(1, 2))
		require.ErrorIs(t, v.verdict.refusal, contracts.ErrInvalid)

		require.Equal(t, 1, v.settle(down, node(1, 1), node(1, 2)))
		assert.Equal(t, 1, v.settle(stranger, node(1, 1), node(1, 2)))
		v.settle(stranger, down, report{galera: true})
		require.ErrorIs(t, v.verdict.refusal, contracts.ErrUnavailable)
		assert.ErrorContains(t, v.verdict.refusal, "another cluster")
	}
	assert.Equal(t, 1, newVoter().settle(alone.with(reading), node(1, 1), node(1, 2)))
}

func TestATermEndsAtAGapInItsViewsOrItsLocks(t *testing.T) {
	term := &Term{view: 4}
	assert.True(t, term.continuesIn(new(node(5, 0))))
	assert.False(t, term.continuesIn(new(node(6, 0))))
	assert.False(t, term.continuesIn(new(node(4, 0).with(func(r *report) { r.token = "another" }))))
}

func TestTheLocksKeepTheirNames(t *testing.T) {
	assert.Equal(t, []any{"repokit/ours/7/2", "repokit/used", 8}, []any{node(7, 2).self.name(), usedName, slots})
}
