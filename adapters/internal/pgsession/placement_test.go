package pgsession

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAPoolsStandbysAreRefusedWhileItAlsoLeadsToAPrimary(t *testing.T) {
	var p PreferPrimary
	require.True(t, p.Admits(Standby, false), "no primary has been seen")
	require.True(t, p.Admits(ReadOnlyPrimary, false))
	for range maxSkippedStandbys {
		require.False(t, p.Admits(Standby, false))
	}
	require.True(t, p.Admits(Standby, false), "the pool leads nowhere else")
}
