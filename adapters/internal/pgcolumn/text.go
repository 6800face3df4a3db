package pgcolumn

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

func (c *Column) isText() bool {
	return slices.Contains([]string{"text", "varchar", "bpchar", "citext"}, c.Type)
}

// textCodec keeps text, bytes, a UUID or JSON in a column, through its text form.
func (c *Column) textCodec(field adapters.Column) sqltable.Codec {
	if c.Type == "bytea" {
		codec := sqltable.Plain(c.Ref, "bytea", sqltable.EncodeBytes)
		codec.Text = "convert_from(" + c.Ref + `, 'UTF8') COLLATE "C"`
		codec.Charset = c.Encoding.charset(codec.Text)
		return codec
	}
	codec := sqltable.Plain(c.Ref+"::text", "text", sqltable.EncodeText)
	if !c.Bytewise {
		codec.Text += ` COLLATE "C"`
	}
	asText := sqltable.Side{Expr: codec.Text}
	codec.Sort = asText
	asOwnType := []sqltable.Side{comparedAs(c.Ref, c.QuotedType)}
	toOwnType := castTo(c.QuotedType)
	switch {
	case c.Type == "text", c.Type == "varchar":
		codec.Fit = c.fitLength()
	case c.Type == "bpchar":
		codec.Equal, codec.Fit, codec.Comparable = asOwnType, all(c.fitLength(), fitUnpadded), fits(fitUnpadded)
	case c.Type == "citext":
		codec.Equal, codec.Convert = []sqltable.Side{asOwnType[0], asText}, toOwnType
	case c.Type == "uuid":
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, asOwnType[0], toOwnType, fitUUID, fits(fitUUID)
	case c.Type == "numeric" || c.isInteger(): // the text compares as a number
		asOwnType[0] = comparedAs(c.Ref, "numeric")
		codec.Equal, codec.Sort, codec.Convert, codec.Comparable = asOwnType, asOwnType[0], castTo("numeric"), isDecimal
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(v.Text()) }
	case c.Labels != nil:
		codec.Equal, codec.Convert, codec.Fit, codec.Comparable, codec.Growing = asOwnType, toOwnType, c.fitLabel, fits(c.fitLabel), true
	case (c.Type == "json" || c.Type == "jsonb") && field.Kind != adapters.KindJSON:
		codec.Convert, codec.Fit = toOwnType, fitJSON
	case c.Type == "inet": // a cast would add /32 to an address
		codec.Read = "abbrev(" + c.Ref + ")"
		codec.Text = codec.Read + ` COLLATE "C"`
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, sqltable.Side{Expr: codec.Text}, toOwnType, fitInet, fits(fitInet)
	default:
		codec.Convert = toOwnType
		codec.Fit, _ = c.fitSpelling()
	}
	if c.isArray() || c.Type == "jsonb" || c.Type == "hstore" {
		c.compareAsPrinted(&codec)
	} else if !c.Deterministic {
		codec.Equal = append(codec.Equal, asText)
	}
	if charset := c.Encoding.charset(codec.Text); charset != nil && field.Kind != adapters.KindUUID { // which is ASCII
		codec.UseCharset(charset)
	}
	if field.Kind == adapters.KindBytes {
		comparable := codec.Comparable
		codec.Fit = all(fitText, codec.Fit)
		codec.Comparable = func(v adapters.Value) bool { return fitText(v) == nil && (comparable == nil || comparable(v)) }
	}
	return codec
}

// losslessTypes keep the whole of any text that they accept.
var losslessTypes = []string{
	"bytea", "json", "jsonb", "xml", "ltree", "hstore",
	"_text", "_citext", "_bool", "_int2", "_int4", "_int8", "_uuid", "_bytea", "_json", "_jsonb",
}

func (c *Column) isArray() bool { return strings.HasPrefix(c.Type, "_") }

// keepsText reports whether a text field may be kept in the column. Every type has a text form, but
// most silently drop what they have no room for, so only those are allowed whose losses can be foreseen.
func (c *Column) keepsText() bool {
	_, known := c.fitSpelling()
	return known || c.isText() || c.Labels != nil || c.isInteger() || slices.Contains([]string{"uuid", "numeric", "inet"}, c.Type)
}

// fitSpelling returns the check for a type that is compared as text, or nil if it needs none. Known is false for a type without one.
func (c *Column) fitSpelling() (check fit, known bool) {
	switch c.Type {
	case "name":
		return func(v adapters.Value) error { return must(len(v.Text()) <= sqltable.MaxName, "it would be cut") }, true
	case "date":
		return fitLayout(time.DateOnly, 0), true
	case "time":
		return fitLayout(time.TimeOnly+".999999", c.timeStep()), true
	case "cidr":
		return fitCIDR, true
	case "_varchar":
		return fitElements(c.fitLength()), true
	case "_numeric":
		return fitElements(func(v adapters.Value) error { return c.fitDecimal(v.Text()) }), true
	case "_float4":
		return fitElements(fitFloatText(32)), true
	case "_float8":
		return fitElements(fitFloatText(64)), true
	}
	return nil, c.EnumArray || slices.Contains(losslessTypes, c.Type)
}

func (c *Column) fitLabel(v adapters.Value) error {
	return must(slices.Contains(c.Labels, v.Text()), "it is none of the enum's labels")
}

func (c *Column) fitLength() fit {
	if c.Modifier < modifierHeader {
		return nil
	}
	return func(v adapters.Value) error {
		if n := c.Encoding.length(v.Text()); n > c.Modifier-modifierHeader {
			return fmt.Errorf("it has %d characters", n)
		}
		return nil
	}
}

// compareAsPrinted is for a type that the server prints otherwise than it was
// written, as {vegan} for {"vegan"}. An operand is cast to the type and printed too before it is compared.
func (c *Column) compareAsPrinted(codec *sqltable.Codec) {
	as := c.QuotedType
	isElement, typed := elementTypes[c.Type]
	if c.isArray() && !typed {
		as = "text[]" // which takes any element, and prints it alike
	}
	codec.Sort.Via = func(operand string) string { return operand + "::" + as + "::text" }
	codec.Equal = []sqltable.Side{codec.Sort}
	if typed || c.Type == "_text" && c.Deterministic {
		codec.Equal[0] = sqltable.Side{Expr: c.Ref, Via: castTo(as)}
	}
	switch {
	case c.isArray():
		codec.Comparable, codec.Growing = func(v adapters.Value) bool { return isArrayOf(isElement, v.Text()) }, true
	case c.Type == "jsonb":
		codec.Comparable = fits(fitJSON)
	}
}
