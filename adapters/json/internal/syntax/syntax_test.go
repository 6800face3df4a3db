package syntax

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// FuzzValue holds the package to encoding/json, but for the three things that it refuses besides.
func FuzzValue(f *testing.F) {
	for _, seed := range []string{
		`{"a": [1, -0.5e+3, {}], "b": {"c": [[], null, true]}}`, `"\ud83d\ude42\n\u00e9\/"`, `"\ud800x"`, `"\x"`,
		`{"a":1,"a":2}`, `[1,]`, `01`, `1.`, `-`, "\"\xff\"", "\"\t\"", `nul`, ` 1 `, `{"a" 1}`, `[1}`, ``,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if fault, ok := errors.AsType[*Error](Check(text)); ok {
			require.NotEmpty(t, Position(text, fault.Offset))
			stricter := !utf8.ValidString(text) || strings.Contains(fault.Cause, "twice") || errors.Is(fault, contracts.ErrInvalid)
			require.True(t, stricter || !json.Valid([]byte(text)), fault.Cause)
			return
		}
		var want bytes.Buffer
		require.NoError(t, json.Compact(&want, []byte(text)))
		compact := string(AppendCompact(nil, text))
		require.Equal(t, want.String(), compact)

		record := `{"v":` + text + `}`
		want.Reset()
		require.NoError(t, json.Indent(&want, []byte(record), Indent, Indent))
		var indented strings.Builder
		WriteIndented(&indented, record, "\n")
		require.Equal(t, want.String(), indented.String())
		require.Equal(t, indented.Len(), IndentedLen(record, "\n"))
		require.True(t, Equal(record, indented.String()))

		if compact[0] != '"' {
			return
		}
		var decoded string
		require.NoError(t, json.Unmarshal([]byte(compact), &decoded))
		if got, whole := Unquote(compact); whole {
			require.Equal(t, decoded, got)
			require.True(t, Equal(compact, string(AppendQuoted(nil, got))))
		} else {
			require.Contains(t, decoded, string(utf8.RuneError))
		}
	})
}

func TestEqualGoesByMeaning(t *testing.T) {
	groups := [][]string{
		{`100`, `1e2`, `100.00`, `0.1E+3`}, {`-100`}, {`0`, `-0.0`, `0e9`}, {`"100"`, `"\u003100"`},
		{`9007199254740992`}, {`9007199254740993`}, {`"\ud800"`}, {`"\\ud800"`}, {`null`}, {`false`}, {`true`}, {``},
		{`{"a":1,"b":[2,3]}`, `{ "b": [2.0, 3], "\u0061": 1 }`}, {`{"a":1,"b":[3,2]}`}, {`{"A":1,"b":[2,3]}`}, {`{"a":1}`}, {`{}`}, {`[]`},
	}
	for i, group := range groups {
		for j, other := range groups {
			for _, a := range group {
				for _, b := range other {
					require.Equal(t, i == j, Equal(a, b), "%s and %s", a, b)
				}
			}
		}
	}
}

func TestANameTwiceIsFoundInALargeObject(t *testing.T) {
	var members []string
	for i := range 100 {
		members = append(members, fmt.Sprintf(`"%d": {"%d": 0}`, i, i))
	}
	all := strings.Join(members, ",")
	require.NoError(t, Check("{"+all+"}"))
	for _, again := range members {
		require.ErrorContains(t, Check("{"+all+","+again+"}"), "twice")
	}
}

func TestNestingEndsAtTheLimit(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth) }
	require.NoError(t, Check(nested(MaxDepth)))
	require.ErrorIs(t, Check(nested(MaxDepth+1)), contracts.ErrInvalid)
	require.NoError(t, CheckRecord(nested(MaxDepth+1)))
	require.ErrorIs(t, CheckRecord(nested(MaxDepth+2)), contracts.ErrInvalid)
}
