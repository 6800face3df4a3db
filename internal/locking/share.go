package locking

import (
	"slices"

	"github.com/repokit/repokit/internal/collection"
)

// Two transactions that share a row deadlock if both go on to write it. A payment shares only what its flow does not
// declare as written, but a trigger or raw SQL may write that all the same. Once that may have happened, sharing ends for good.

// sharing is what a transaction knows about its shared rows.
type sharing struct {
	collections []*collection.Collection
	cascaded    bool // a write may have changed other rows
}

// shares reports whether to share the locks on a collection's rows, for a read that wants to.
func (h *Held) shares(c *collection.Collection, wants bool) bool {
	if !wants || !h.LocksNames || c.Unshareable.Load() {
		return false
	}
	if !slices.Contains(h.sharing.collections, c) {
		h.sharing.collections = append(h.sharing.collections, c)
	}
	return true
}

// blameSharing follows a deadlock that the transaction did not find itself.
func (h *Held) blameSharing() {
	if h.sharing.cascaded || h.epoch > 0 {
		for _, c := range h.sharing.collections {
			c.Unshareable.Store(true)
		}
	}
}
