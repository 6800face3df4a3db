package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestACellIsJudgedByItsPairsWhateverTheirOrderAndTheDrift(t *testing.T) {
	at := func(cell string, seconds float64) timing { return timing{Cell: cell, Seconds: seconds} }
	var samples [2][]timing
	for i := range 20 {
		drift := float64(1 + i)
		samples[0] = append(samples[0], at("level", drift), at("slower", drift), at("noisy", drift))
		samples[1] = append(samples[1], at("slower", 1.06*drift), at("level", drift), at("noisy", drift*float64(1+i%2)))
	}
	samples[1] = append(samples[1], at("level", 1000))
	cells := collect(nil, sqlite, samples)
	require.Len(t, cells, 3)
	for i, want := range [][]string{{"slower", "1.060", "20", "**missed**"}, {"level", "1.000", "20", "met"}, {"noisy", "1.500", "20", "unsure"}} {
		row := cells[i].row()
		assert.Equal(t, want, []string{row[0], row[3], row[5], row[7]})
	}
}
