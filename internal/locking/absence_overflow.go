package locking

import (
	"encoding/binary"
	"hash/maphash"

	"github.com/bits-and-blooms/bloom/v3"

	"github.com/repokit/repokit/internal/collection"
)

// overflow holds any number of absent keys in 512 KiB. It never forgets one, but may claim a key that it was not
// given: one in five million when it holds 100,000, one in 800 at 300,000, and two in five at a million.
// An Upsert of such a key is a needless conflict. Each overflow errs on other keys, so the next attempt does not repeat it.
type overflow struct {
	filter      *bloom.BloomFilter
	salt        maphash.Seed
	collections map[string]bool // it makes no claim about any other
}

const overflowBits, overflowHashes = 512 << 10 * 8, 10

func newOverflow() *overflow {
	return &overflow{bloom.New(overflowBits, overflowHashes), maphash.MakeSeed(), map[string]bool{}}
}

func (o *overflow) add(c *collection.Collection, hash keyHash) {
	o.collections[c.Name()] = true
	o.filter.Add(o.salted(hash))
}

// mayHold is false for a nil overflow.
func (o *overflow) mayHold(c *collection.Collection, hash keyHash) bool {
	return o != nil && o.collections[c.Name()] && o.filter.Test(o.salted(hash))
}

func (o *overflow) salted(hash keyHash) []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 0, 8), maphash.Comparable(o.salt, hash))
}
