package model

import (
	"flag"
	"log"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// TestMain sets defaults, which rapid's flags and environment variables override.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"seed": "1", "checks": "30", "nofailfile": "true"} {
		if os.Getenv("RAPID_"+strings.ToUpper(name)) != "" {
			continue
		}
		if err := flag.Set("rapid."+name, value); err != nil {
			log.Fatal(err)
		}
	}
	os.Exit(m.Run())
}

// checkMany is rapid.Check for a property whose cases are short. It runs so many times as many of them.
func checkMany(t *testing.T, times int, property func(*rapid.T)) {
	t.Helper()
	checks := flag.Lookup("rapid.checks").Value
	usual, err := strconv.Atoi(checks.String())
	require.NoError(t, err)
	require.NoError(t, checks.Set(strconv.Itoa(usual*times)))
	defer func() { require.NoError(t, checks.Set(strconv.Itoa(usual))) }()
	rapid.Check(t, property)
}

// oneOf draws one of the choices. Unlike rapid.SampledFrom it favours none, so
// that the last choice is tried as often as the first.
func oneOf[V any](t *rapid.T, label string, choices ...V) V {
	index := rapid.Custom(func(t *rapid.T) int {
		n := 0
		for range 8 {
			if n *= 2; rapid.Bool().Draw(t, "bit") {
				n++
			}
		}
		return n * len(choices) / 256
	})
	return rapid.Map(index, func(i int) V { return choices[i] }).Draw(t, label)
}
