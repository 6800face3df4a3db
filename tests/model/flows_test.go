package model

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// Flows are nested in each other. The innermost reads two accounts, and between its reads another process tries a
// transfer from the one to the other. Each level may write only what it and all around it declare.
func TestNestedFlowsKeepThePromisesOfEachLevel(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		own, rival := newBanks(t, url), newBanks(t, url)
		checkMany(t, 4, func(t *rapid.T) {
			for _, bank := range own {
				bank.reset(t, &account{ID: payer}, &account{ID: payee}, &account{ID: tally})
			}
			f := &flowProgram{own: own, rival: rival, how: oneOf(t, "reading", readings...)}
			f.from, f.to = oneOf(t, "from", north, south), oneOf(t, "to", north, south)
			for range oneOf(t, "depth", 1, 2, 2, 3) {
				f.levels = append(f.levels, flowLevel{oneOf(t, "flow", declarations...), oneOf(t, "first writes to", "", "", north, south)})
			}
			require.NoError(t, f.enter(t, own[north].owner.Context(), 0))
			f.compare(t)
		})
	})
}

// There are two collections, with three accounts each. A tally counts the writes of the levels.
const (
	north, south        = "north", "south"
	payer, payee, tally = 1, 2, 3
)

type banks map[string]*subject[account, int]

func newBanks(t *testing.T, url string) banks {
	s := newSubject[account, int](t, url)
	return banks{north: s.beside(t, north), south: s.beside(t, south)}
}

// declaration is a flow together with what it means.
type declaration struct {
	name   string
	flow   strategy.Flow
	writes []string
	locks  bool // whether reads lock, in the collections that it writes
}

func (d declaration) GoString() string { return d.name }
func (d declaration) readOnly() bool   { return len(d.writes) == 0 }

var declarations = []declaration{
	{"undeclared", nil, []string{north, south}, true},
	{"read-only", strategy.Flow{strategy.Read(north), strategy.Read(south)}, nil, false},
	{"read-only in the north", strategy.Flow{strategy.Read(north)}, nil, false},
	{"optimistic in the north", strategy.Flow{strategy.Read(south), strategy.Write(north, 1)}, []string{north}, false},
	{"optimistic in the south", strategy.Flow{strategy.Write(south, 1)}, []string{south}, false},
	{"many rows in the north", strategy.Flow{strategy.Write(north, 500)}, []string{north}, true},
	{"payment in the south", strategy.Flow{strategy.Payment(), strategy.Write(south, 1)}, []string{south}, true},
	{"both", strategy.Flow{strategy.Write(north, 1), strategy.Write(south, 1)}, []string{north, south}, true},
}

type flowLevel struct {
	declaration
	firstWrites string // the collection whose tally it tries to raise before it goes on, if any
}

type flowProgram struct {
	own, rival banks
	levels     []flowLevel // the outermost first
	from, to   string      // the collections of the payer and the payee
	how        reading

	tallies            map[string]int // as the present attempt has left them
	tried, transferred bool
	credited           bool
}

// mayWrite reports whether the levels down to the given one all declare a write to the collection.
func (f *flowProgram) mayWrite(depth int, name string) bool {
	return !slices.ContainsFunc(f.levels[:depth+1], func(l flowLevel) bool { return !slices.Contains(l.writes, name) })
}

// seesWholeTransfers reports whether a level promises a snapshot, or a lock on the payer, which is read first.
func (f *flowProgram) seesWholeTransfers() bool {
	return slices.ContainsFunc(f.levels, func(l flowLevel) bool { return l.readOnly() || l.locks && slices.Contains(l.writes, f.from) })
}

// blocksNoWriter reports whether the whole is read-only, or else optimistic and yet to write.
func (f *flowProgram) blocksNoWriter() bool {
	return f.levels[0].readOnly() ||
		len(f.tallies) == 0 && !slices.ContainsFunc(f.levels, func(l flowLevel) bool { return l.locks || l.readOnly() })
}

func (f *flowProgram) enter(t *rapid.T, ctx context.Context, depth int) error {
	level := f.levels[depth]
	return f.own[north].store.TransactWith(ctx, contracts.TxOptions{Flow: level.flow}, func(ctx context.Context) error {
		if depth == 0 {
			f.tallies = map[string]int{}
		}
		if name := level.firstWrites; name != "" {
			if _, err := f.own[name].Mutate(ctx, tally, deposit(1)); f.mayWrite(depth, name) {
				require.NoError(t, err)
				f.tallies[name]++
			} else {
				require.ErrorIs(t, err, contracts.ErrInvalid)
			}
		}
		if depth+1 < len(f.levels) {
			return f.enter(t, ctx, depth+1)
		}
		return f.innermost(t, ctx)
	})
}

// innermost reads around the transfer, and then credits the payer with 100 if it may.
func (f *flowProgram) innermost(t *rapid.T, ctx context.Context) error {
	first, err := f.own[f.from].Get(ctx, payer)
	if err != nil {
		return err
	}
	if !f.tried {
		f.tried, f.transferred = true, f.transfer(t)
	}
	rest, err := read(ctx, f.how, f.own[f.to].Repository, query.Query{Where: query.In("id", payee, tally), Limit: 2})
	if err != nil {
		return err
	}
	require.Len(t, rest, 2)
	require.Equal(t, f.tallies[f.to], rest[1].Balance, "a flow sees the writes of those around it")
	if f.seesWholeTransfers() {
		require.Zero(t, first.Balance+rest[0].Balance, "half of a transfer is seen")
	}
	if f.credited = f.mayWrite(len(f.levels)-1, f.from); !f.credited {
		return nil
	}
	first.Balance += 100
	return f.own[f.from].Update(ctx, first)
}

// transfer reports whether the other process has moved 1. Where a lock may be in its way, it soon gives up.
func (f *flowProgram) transfer(t *rapid.T) bool {
	opts := contracts.BatchOptions{Payment: true}
	if !f.blocksNoWriter() {
		opts.LockTimeout = 5 * time.Millisecond
	}
	from, to := f.rival[f.from], f.rival[f.to]
	_, err := from.store.Save(from.owner.Context(), opts, from.Batch().Mutate(payer, deposit(-1)), to.Batch().Mutate(payee, deposit(1)))
	if err != nil {
		require.False(t, f.blocksNoWriter(), "the transfer fails: %v", err)
		require.ErrorIs(t, err, contracts.ErrLockTimeout)
	}
	return err == nil
}

func (f *flowProgram) compare(t *rapid.T) {
	want := map[string]map[int]int{north: {tally: f.tallies[north]}, south: {tally: f.tallies[south]}}
	if f.transferred {
		want[f.from][payer]--
		want[f.to][payee]++
	}
	if f.credited {
		want[f.from][payer] += 100
	}
	for _, name := range []string{north, south} {
		for _, a := range f.own[name].all(t) {
			require.Equal(t, want[name][a.ID], a.Balance, "account %d in the %s", a.ID, name)
		}
	}
}
