package pgcolumn

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
)

func TestAValueThatWouldBeRoundedOrCutIsRefused(t *testing.T) {
	const threeCharacters, sixAndTwo = 3 + modifierHeader, 6<<16 | 2 + modifierHeader
	for _, test := range []struct {
		sqlType, encoding string
		modifier          int
		fits, refused     adapters.Value
	}{
		{"int2", "UTF8", -1, adapters.Int(-32768), adapters.Int(32768)},
		{"float8", "UTF8", -1, adapters.Int(1 << 53), adapters.Int(1<<53 + 1)},
		{"float4", "UTF8", -1, adapters.Float(0.1), adapters.Float(0.123456789012)},
		{"numeric", "UTF8", sixAndTwo, adapters.Float(9999.99), adapters.Float(0.001)},
		{"varchar", "UTF8", threeCharacters, adapters.Text("äöü"), adapters.Text("abcd")},
		{"varchar", "SQL_ASCII", threeCharacters, adapters.Text("abc"), adapters.Text("äöü")},
		{"bpchar", "UTF8", threeCharacters, adapters.Text("a"), adapters.Text("a ")},
		{"_varchar", "UTF8", threeCharacters, adapters.Text(`{a,"b,c"}`), adapters.Text("{{abcd},{NULL}}")},
		{"inet", "UTF8", -1, adapters.Text("::1.2.3.4"), adapters.Text("::102:304")},
	} {
		column := Column{Ref: `t."c"`, Type: test.sqlType, Modifier: test.modifier, Encoding: Encoding{Name: test.encoding}}
		if element, isArray := strings.CutPrefix(test.sqlType, "_"); isArray {
			column.Element = &Column{Ref: ElementRef, Type: element, Modifier: test.modifier}
		}
		codec, ok := column.Codec(adapters.Column{Kind: test.fits.Kind()})
		require.True(t, ok, "%+v", test)
		assert.NoError(t, codec.Fit(test.fits), "%+v", test)
		assert.Error(t, codec.Fit(test.refused), "%+v", test)
	}
}
