package mapping

import (
	"math"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

var stringType = reflect.TypeFor[string]()

func mustCompile[T any, K comparable](t testing.TB) *Mapping {
	t.Helper()
	m, err := Compile(reflect.TypeFor[T](), reflect.TypeFor[K]())
	require.NoError(t, err)
	return m
}

func schemaOf(t testing.TB, m *Mapping) *adapters.Schema {
	t.Helper()
	schema, err := m.Schema("things")
	require.NoError(t, err)
	return schema
}

func columnsOf(t testing.TB, m *Mapping) (names []string) {
	t.Helper()
	for _, column := range schemaOf(t, m).Columns {
		names = append(names, column.Name)
	}
	return names
}

func requireFault(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	require.ErrorIs(t, err, kind)
	require.True(t, strings.HasPrefix(err.Error(), kind.Error()+": "), err)
	for _, word := range words {
		require.ErrorContains(t, err, word)
	}
}

// entityWith returns struct{ ID string; V typ `tag` }.
func entityWith(typ reflect.Type, tag string) reflect.Type {
	return reflect.StructOf([]reflect.StructField{{Name: "ID", Type: stringType}, {Name: "V", Type: typ, Tag: reflect.StructTag(tag)}})
}

// holding returns an entity whose field V has the value, and its mapping.
func holding(t testing.TB, value any, tag string) (*Mapping, any) {
	t.Helper()
	m, err := Compile(entityWith(reflect.TypeOf(value), tag), stringType)
	require.NoError(t, err)
	entity := m.New()
	reflect.ValueOf(entity).Elem().Field(1).Set(reflect.ValueOf(value))
	return m, entity
}

func valueIn(entity any) any { return reflect.ValueOf(entity).Elem().Field(1).Interface() }

func roundTrip(t require.TestingT, m *Mapping, entity any) (adapters.Record, any) {
	record, back := make(adapters.Record, len(m.fields)), m.New()
	require.NoError(t, m.Encode(entity, record))
	require.NoError(t, m.Decode(record, back))
	return record, back
}

type BankAccount struct {
	Owner   string  `repo:"index"`
	ID      string  `json:"other"`
	Balance int32   `concurrency:"payment" db:"cents,omitempty"`
	Version int64   `concurrency:"token"`
	Rate    float32 `db:",omitempty"`
	Note    *string
	Cache   chan int `db:"-"`
	_       int
}

func TestSchemaHasTheKeyFirstAndThenFieldOrder(t *testing.T) {
	m := mustCompile[BankAccount, string](t)
	assert.Equal(t, "bank_account", m.Collection)
	assert.True(t, m.Payment)
	assert.Equal(t, &adapters.Schema{
		Collection: "things",
		KeyColumns: 1,
		Columns: []adapters.Column{
			{Name: "id", Field: "ID", Kind: adapters.KindText, Zero: adapters.Text("")},
			{Name: "owner", Field: "Owner", Kind: adapters.KindText, Zero: adapters.Text("")},
			{Name: "cents", Field: "Balance", Kind: adapters.KindInt, Max: math.MaxInt32, Zero: adapters.Int(0)},
			{Name: "version", Field: "Version", Kind: adapters.KindInt, Max: math.MaxInt64, Zero: adapters.Int(0)},
			{Name: "rate", Field: "Rate", Kind: adapters.KindFloat, Float32: true, Zero: adapters.Float(0)},
			{Name: "note", Field: "Note", Kind: adapters.KindText, Nullable: true},
		},
		Token:   &adapters.Token{Column: 3, Unset: adapters.Int(-1), Max: math.MaxInt64},
		Indexes: []adapters.Index{{Name: "owner", Columns: []int{1}}},
	}, schemaOf(t, m))
}

func TestAColumnsZeroIsWhatTheZeroFieldEncodesTo(t *testing.T) {
	for _, c := range []stored{
		{Address{}, adapters.JSON(`{"city":""}`)},
		{priced{}, adapters.Text("0 ")},
		{time.Time{}, adapters.Time(time.Time{})},
		{[2]byte{}, adapters.Bytes([]byte{0, 0})},
		{new(0), null},
		{Colour(0), null},
	} {
		m, _ := holding(t, c.value, "")
		assert.Equal(t, c.want, schemaOf(t, m).Columns[1].Zero, "%T", c.value)
	}
}

func TestMappingsAreCachedAndSchemasAreNot(t *testing.T) {
	m := mustCompile[BankAccount, string](t)
	assert.Same(t, m, mustCompile[BankAccount, string](t))
	first := schemaOf(t, m)
	first.Token.Max, first.Indexes[0].Columns[0] = 0, 0
	second := schemaOf(t, m)
	assert.Equal(t, int64(math.MaxInt64), second.Token.Max)
	assert.Equal(t, []int{1}, second.Indexes[0].Columns)
}

func TestColumnIsExactAndSuggestsTheRightName(t *testing.T) {
	m := mustCompile[BankAccount, string](t)
	column, err := m.Column("cents")
	require.NoError(t, err)
	assert.Equal(t, 2, column)
	for name, advice := range map[string]string{
		"Balance": `did you mean "cents"`, "CENTS": `did you mean "cents"`, "cache": "id, owner, cents", "": "id, owner",
	} {
		_, err := m.Column(name)
		requireFault(t, err, contracts.ErrInvalid, `"`+name+`"`, advice)
	}
}

type (
	Audit struct {
		CreatedAt time.Time
		Name      string
	}
	versioned struct {
		Version int64 `concurrency:"token"`
	}
	Base struct {
		ID string
		versioned
	}
	Loop struct{ *Loop }
)

func TestEmbeddedStructsAreFlattened(t *testing.T) {
	type entity struct {
		*Base
		Audit
		sync.Mutex
		Name int
		time.Time
		uuid.UUID
		Money
		Address `db:"home"`
	}
	m := mustCompile[entity, string](t)
	assert.Equal(t, []string{"id", "version", "created_at", "name", "time", "uuid", "money", "home"}, columnsOf(t, m))

	want := &entity{
		Base: &Base{ID: "a", versioned: versioned{3}}, Audit: Audit{CreatedAt: sampleTime}, Name: 7,
		Time: sampleTime, UUID: someUUID, Money: Money{5}, Address: Address{City: "Graz"},
	}
	_, back := roundTrip(t, m, want)
	assert.Equal(t, want, back)

	requireFault(t, m.Encode(&entity{}, make(adapters.Record, 8)), contracts.ErrInvalid, "field ID", "*mapping.Base that is nil")
}

func TestAStructThatOnlyBorrowsAValuerIsFlattened(t *testing.T) {
	type Owner struct {
		uuid.UUID
		Name string
	}
	type entity struct {
		ID string
		Owner
	}
	assert.Equal(t, []string{"id", "uuid", "name"}, columnsOf(t, mustCompile[entity, string](t)))
}

func refusal[T any, K comparable]() error {
	_, err := Compile(reflect.TypeFor[T](), reflect.TypeFor[K]())
	return err
}

func TestBadStructsAreRefusedNamingTheField(t *testing.T) {
	type ID struct{ ID string }
	type Other struct{ Name string }
	type money = Money
	for want, err := range map[string]error{
		"must be a struct, not *mapping.Base": refusal[*Base, string](),
		"must be a struct, not int":           refusal[int, string](),
		"has no key":                          refusal[Audit, string](),
		"field Loop embeds itself":            refusal[Loop, string](),
		"field Name has the same column as field Name": refusal[struct {
			ID
			Audit
			Other
		}, string](),
		`field B has the same column as field A, "x"`: refusal[struct {
			ID
			A int `db:"x"`
			B int `db:"X"`
		}, string](),
		"field B is a second token, after field Version": refusal[struct {
			Base
			B int `concurrency:"token"`
		}, string](),
		"field Version hides a field": refusal[struct {
			Base
			Version int
		}, string](),
		"field Version is in an embedded *mapping.versioned": refusal[struct {
			ID
			*versioned
		}, string](),
		"field Audit is an embedded struct": refusal[struct {
			ID
			Audit `repo:"index"`
		}, string](),
		"field version is unexported": refusal[struct {
			ID
			version int `concurrency:"token"`
		}, string](),
		"field name is unexported": refusal[struct {
			ID
			name string `db:"name"`
		}, string](),
		"field money is unexported": refusal[struct {
			ID
			money
		}, string](),
		`field Meta.Version is tagged concurrency:"token"`: refusal[struct {
			ID
			Meta Base
		}, string](),
		"field ID cannot be both": refusal[struct {
			ID int `concurrency:"token"`
		}, int](),
		"field B differs from field A": refusal[struct {
			ID
			A int `repo:"index:x"`
			B int `repo:"unique:x"`
		}, string](),
	} {
		t.Run(want, func(t *testing.T) { requireFault(t, err, contracts.ErrInvalid, want) })
	}
}

func TestIndexesHaveUniqueNamesAndFieldOrder(t *testing.T) {
	type entity struct {
		Email string `repo:"unique,index"`
		Team  string `repo:"index, unique:Email"`
		ID    string `repo:"key,unique,unique:Email"`
	}
	assert.Equal(t, []adapters.Index{
		{Name: "email_2", Columns: []int{1}, Unique: true},
		{Name: "team", Columns: []int{2}},
		{Name: "Email", Columns: []int{2, 0}, Unique: true},
	}, schemaOf(t, mustCompile[entity, string](t)).Indexes)
}
