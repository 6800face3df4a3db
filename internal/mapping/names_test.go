package mapping

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

type (
	Box[T any]     struct{ ID string }
	Pair[A, B any] struct{ ID string }
	byValue        struct{ ID string }
	byPointer      struct{ ID string }
	Named          struct{ ID string }
	panicky        struct{ ID string }
)

func (byValue) TableName() string    { return "sales.Values" }
func (*byPointer) TableName() string { return "pointers" }
func (Named) TableName() string      { return "promoted" }
func (panicky) TableName() string    { panic("no tenant") }

func TestCollectionComesFromTheMethodOrTheType(t *testing.T) {
	type localThing struct{}
	for want, m := range map[string]*Mapping{
		"sales.Values":         mustCompile[byValue, string](t),
		"pointers":             mustCompile[byPointer, string](t),
		"promoted":             mustCompile[struct{ *Named }, string](t),
		"":                     mustCompile[struct{ ID string }, string](t),
		"box_int":              mustCompile[Box[int], string](t),
		"box_bank_account":     mustCompile[Box[*BankAccount], string](t),
		"box_local_thing":      mustCompile[Box[localThing], string](t),
		"pair_time_box_string": mustCompile[Pair[time.Time, Box[[]string]], string](t),
	} {
		assert.Equal(t, want, m.Collection)
	}
	requireFault(t, refusal[panicky, string](), contracts.ErrInvalid, "TableName", "no tenant")
}

func TestSchemaChecksTheCollectionName(t *testing.T) {
	m, longest := mustCompile[byValue, string](t), strings.Repeat("n", 63)
	for _, name := range []string{"order", `a "b" ?`, "größe", longest, longest + "." + longest} {
		schema, err := m.Schema(name)
		require.NoError(t, err)
		assert.Equal(t, name, schema.Collection)
	}
	for name, want := range map[string]string{
		"": "empty", "a.": "empty", ".a": "empty", "a\x00": "NUL", "\xff": "UTF-8",
		longest + "n": "63", "a." + longest + "n": "63", strings.Repeat("é", 32): "63",
	} {
		_, err := m.Schema(name)
		requireFault(t, err, contracts.ErrInvalid, want)
	}
}
