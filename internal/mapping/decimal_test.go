package mapping_test

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/mapping"
)

// format returns a text as a type would give it back, and whether the type takes it.
type format interface {
	read(text string) (string, bool)
}

// formatted is a Valuer that holds text in a format.
type formatted[F format] struct{ text string }

func (f formatted[F]) Value() (driver.Value, error) {
	if f.text == "" {
		return nil, nil
	}
	return f.text, nil
}

func (f *formatted[F]) Scan(stored any) error {
	text, _ := stored.(string)
	var ok bool
	if f.text, ok = (*new(F)).read(text); !ok {
		return errors.New("refused")
	}
	return nil
}

type (
	anyText       struct{}
	phone         struct{}
	postcode      struct{}
	dottedVersion struct{}
	majorMinor    struct{}
	serialNumber  struct{}
	cents         struct{}
	unsignedPrice struct{}
	hugeInteger   struct{}
)

func (anyText) read(text string) (string, bool) { return text, true }

func (phone) read(text string) (string, bool) {
	return "+" + regexp.MustCompile(`\D`).ReplaceAllString(text, ""), true
}

func (postcode) read(text string) (string, bool) {
	return text, regexp.MustCompile(`^\d+$`).MatchString(text)
}

func (dottedVersion) read(text string) (string, bool) {
	return text, regexp.MustCompile(`^\d+(\.\d+)?$`).MatchString(text)
}

func (majorMinor) read(text string) (string, bool) {
	var major, minor int
	n, _ := fmt.Sscanf(text, "%d.%d", &major, &minor)
	return fmt.Sprintf("%d.%d", major, minor), n > 0
}

func (serialNumber) read(text string) (string, bool) {
	n, err := strconv.Atoi(text)
	return strconv.Itoa(n), err == nil
}

func (cents) read(text string) (string, bool) {
	f, err := strconv.ParseFloat(text, 64)
	return strconv.FormatFloat(f, 'f', 2, 64), err == nil
}

func (unsignedPrice) read(text string) (string, bool) {
	price, ok := cents{}.read(text)
	return price, ok && !strings.HasPrefix(price, "-")
}

func (hugeInteger) read(text string) (string, bool) {
	n, ok := new(big.Int).SetString(text, 10)
	return n.String(), ok
}

type twoPlaces struct{}

// amount is never NULL.
type amount struct{ formatted[twoPlaces] }

func (a amount) Value() (driver.Value, error) { return cmp.Or(a.text, "0.00"), nil }

func (twoPlaces) read(text string) (string, bool) {
	return text, regexp.MustCompile(`^-?\d+\.\d\d$`).MatchString(text)
}

func TestAnAmountThatInsistsOnItsPlacesReadsAnySpellingThatFits(t *testing.T) {
	type entity struct {
		ID    string
		Price amount
	}
	require.True(t, isDecimal[amount](t))
	m, err := mapping.Compile(reflect.TypeFor[entity](), reflect.TypeFor[string]())
	require.NoError(t, err)
	for stored, want := range map[string]string{"120": "120.00", "15e-1": "1.50", "1.500": "1.50", "1.505": ""} {
		var e entity
		err := m.Decode(adapters.Record{adapters.Text("a"), adapters.Text(stored)}, &e)
		assert.Equal(t, want, e.Price.text)
		assert.Equal(t, want == "", err != nil)
	}
}

func isDecimal[V any](t *testing.T) bool {
	t.Helper()
	type entity struct {
		ID    string
		Value V
	}
	m, err := mapping.Compile(reflect.TypeFor[entity](), reflect.TypeFor[string]())
	require.NoError(t, err)
	schema, err := m.Schema("entity")
	require.NoError(t, err)
	return schema.Columns[1].Decimal
}

func TestOnlyAValuerThatReadsNumbersIsADecimal(t *testing.T) {
	assert.True(t, isDecimal[formatted[cents]](t))
	assert.True(t, isDecimal[*formatted[unsignedPrice]](t))
	assert.True(t, isDecimal[formatted[hugeInteger]](t))

	assert.False(t, isDecimal[string](t))
	assert.False(t, isDecimal[uuid.NullUUID](t))
	assert.False(t, isDecimal[formatted[anyText]](t))
	assert.False(t, isDecimal[formatted[phone]](t))
	assert.False(t, isDecimal[formatted[postcode]](t))
	assert.False(t, isDecimal[formatted[dottedVersion]](t))
	assert.False(t, isDecimal[formatted[majorMinor]](t))
	assert.False(t, isDecimal[formatted[serialNumber]](t))
}
