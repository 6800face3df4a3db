package mycolumn

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestATimeIsSpelledAsPackageTimeSpellsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		instant := time.UnixMicro(rapid.Int64Range(-7e16, 3e17).Draw(t, "microseconds")).UTC()
		require.Equal(t, instant.Format(timeLayout), formatTime(instant))
	})
}
