package pgsession

import (
	"errors"
	"sync/atomic"
)

// Rank orders servers by how well they can serve a store, worst first.
type Rank int

// The ranks. A read-only primary is one whose transactions are read-only by default.
const (
	Standby Rank = iota
	ReadOnlyPrimary
	WritablePrimary
)

var errStandby = errors.New("the server is a standby")

// Placement decides which servers a store may use. All of a store's sessions call it concurrently.
type Placement interface {
	// Admits is asked each time that a session has learnt its server's rank, and whether a pooler may be in the way.
	Admits(rank Rank, pooled bool) bool
	// Superseded reports that an idle session should give way to a new one.
	Superseded(rank Rank) bool
}

// After maxSkippedStandbys connections in a row have led to standbys, the pool is assumed to have lost its primary.
const maxSkippedStandbys = 64

// PreferPrimary is the [Placement] for an application's pool, which chooses its servers by itself.
// Once the pool has led to a primary, its standbys are refused, since they may lack what was written there.
type PreferPrimary struct {
	toSkip atomic.Int64 // how many more connections to standbys are refused
}

// Admits implements [Placement].
func (p *PreferPrimary) Admits(rank Rank, _ bool) bool {
	if rank == Standby {
		return p.toSkip.Add(-1) < 0
	}
	p.toSkip.Store(maxSkippedStandbys)
	return true
}

// Superseded implements [Placement]. A borrowed session is never kept idle.
func (*PreferPrimary) Superseded(Rank) bool { return false }
