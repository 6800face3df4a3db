package sqltable_test

import (
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

func TestACacheKeepsEachKeysValueThroughRaces(t *testing.T) {
	const keys = 20
	var cache sqltable.Cache[int, string]
	fill := func() {
		for key := range keys {
			assert.Equal(t, strconv.Itoa(key), cache.Get(key, func() string { return strconv.Itoa(key) }))
		}
	}
	var racers sync.WaitGroup
	for range 8 {
		racers.Go(fill)
	}
	racers.Wait()
	fill()

	for key := range keys {
		assert.Equal(t, strconv.Itoa(key), cache.Get(key, func() string { return "built again" }))
	}
}
