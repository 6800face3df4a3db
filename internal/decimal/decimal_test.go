package decimal_test

import (
	"bytes"
	"math/big"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/internal/decimal"
)

func TestNumbersCompareAsTheFractionsThatTheySpell(t *testing.T) {
	spelling := rapid.StringMatching(`[+-]?([019]{1,3}\.?[019]{0,3}|\.[019]{1,3})([eE][+-]?[0-3])?`)
	rapid.Check(t, func(t *rapid.T) {
		a, b := spelling.Draw(t, "a"), spelling.Draw(t, "b")
		exactA, _ := new(big.Rat).SetString(a)
		exactB, _ := new(big.Rat).SetString(b)
		x, _ := decimal.Parse(a)
		y, _ := decimal.Parse(b)
		want := exactA.Cmp(exactB)
		require.Equal(t, want, decimal.Compare(a, b))
		require.Equal(t, want, bytes.Compare(x.SortKey(), y.SortKey()))
		require.Equal(t, want == 0, x.String() == y.String())
		require.Zero(t, decimal.Compare(a, x.String()))
	})
}

func FuzzPatternMatchesWhatParseAccepts(f *testing.F) {
	for _, text := range []string{"", ".", "1.", "-.5e+3", "1e", "1e1234567890", "1.2.3", "--1", " 1", "1\n", "NaN", "-NaN", "-Infinity", "+Infinity"} {
		f.Add(text)
	}
	pattern := regexp.MustCompile(decimal.Pattern)
	f.Fuzz(func(t *testing.T, text string) { require.Equal(t, pattern.MatchString(text), decimal.Valid(text)) })
}
