package pgcolumn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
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
		codec.Equal, codec.Fit, codec.Comparable = asOwnType, fit.All(c.fitLength(), fit.Unpadded), fit.Passes(fit.Unpadded)
	case c.Type == "citext":
		codec.Equal, codec.Convert = []sqltable.Side{asOwnType[0], asText}, toOwnType
	case c.Type == "uuid":
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, asOwnType[0], toOwnType, fit.UUID, fit.Passes(fit.UUID)
	case c.Type == "numeric" || c.isInteger(): // the text compares as a number
		asOwnType[0] = comparedAs(c.Ref, "numeric")
		codec.Equal, codec.Sort, codec.Convert, codec.Comparable = asOwnType, asOwnType[0], castTo("numeric"), isDecimal
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(v.Text()) }
	case c.Labels != nil:
		codec.Equal, codec.Convert, codec.Fit, codec.Comparable, codec.Growing = asOwnType, toOwnType, fit.Label(c.Labels), fit.Passes(fit.Label(c.Labels)), true
	case c.isJSON() && field.Kind != adapters.KindJSON:
		codec.Convert, codec.Fit = toOwnType, fit.JSON
	case c.Type == "inet": // a cast would add /32 to an address
		codec.Read = "abbrev(" + c.Ref + ")"
		codec.Text = codec.Read + ` COLLATE "C"`
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, sqltable.Side{Expr: codec.Text}, toOwnType, fitInet, fit.Passes(fitInet)
	case c.Type == "date":
		codec.Equal, codec.Convert, codec.Fit, codec.Comparable = asOwnType, toOwnType, fitDate, fit.Passes(fitDate)
	default:
		var known bool
		codec.Fit, known = c.fitSpelling()
		codec.Convert, codec.Respelled = toOwnType, !known
	}
	switch {
	case c.isArray():
		c.compareArrayAsPrinted(&codec)
	case c.Type == "jsonb" || c.Type == "hstore":
		codec.Sort.Via = c.printed
		codec.Equal = []sqltable.Side{codec.Sort}
	case codec.Respelled || c.Type == "time":
		c.equalAsPrinted(&codec)
	case !c.Deterministic:
		codec.Equal = append(codec.Equal, asText)
	}
	if c.Type == "jsonb" {
		codec.Comparable = fit.Passes(fit.JSON)
	}
	if charset := c.Encoding.charset(codec.Text); charset != nil && field.Kind != adapters.KindUUID { // which is ASCII
		codec.UseCharset(charset)
	}
	if field.Kind == adapters.KindBytes {
		comparable := codec.Comparable
		codec.Fit = fit.All(fit.Text, codec.Fit)
		codec.Comparable = func(v adapters.Value) bool { return fit.Text(v) == nil && (comparable == nil || comparable(v)) }
	}
	return codec
}

// losslessTypes keep the whole of any text that they accept.
var losslessTypes = []string{"text", "citext", "bytea", "json", "jsonb", "xml", "ltree", "hstore"}

func (c *Column) isArray() bool { return c.Element != nil }

// fitSpelling returns the check for a type that is compared as text, or nil if it has none.
// Known means that the column keeps the whole of any text that passes.
func (c *Column) fitSpelling() (check fit.Check, known bool) {
	switch c.Type {
	case "name":
		return func(v adapters.Value) error { return fit.Must(len(v.Text()) <= sqltable.MaxName, "it would be cut") }, true
	case "date":
		return fitDate, true
	case "time":
		return fitTimeOfDay(c.timeStep()), true
	case "cidr":
		return fitCIDR, true
	case "float4":
		return fitFloatText(32), false
	case "float8":
		return fitFloatText(64), false
	}
	if !c.isArray() {
		return nil, slices.Contains(losslessTypes, c.Type)
	}
	check, known = c.Element.fitSpelling()
	switch e := c.Element; e.Type {
	case "varchar", "bpchar":
		check, known = e.fitLength(), e.Type == "varchar"
	case "numeric":
		check = func(v adapters.Value) error { return e.fitDecimal(v.Text()) }
	}
	return fitElements(check), known || c.Element.Labels != nil || elementTypes[c.Element.Type] != nil
}

func (c *Column) fitLength() fit.Check {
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

// printed returns an operand as the server prints it, which may be otherwise than it was written.
func (c *Column) printed(operand string) string { return operand + "::" + c.QuotedType + "::text" }

// indexedTypes are those types without a codec of their own whose equality a B-tree index serves.
var indexedTypes = []string{
	"bit", "bool", "float4", "float8", "interval", "macaddr", "macaddr8", "money", "oid", "pg_lsn", "time", "timestamp", "timestamptz", "timetz", "varbit",
}

// equalAsPrinted finds a value by any text that the server reads as it. Order stays that of the printed text.
func (c *Column) equalAsPrinted(codec *sqltable.Codec) {
	codec.Equal = []sqltable.Side{{Expr: codec.Text, Via: c.printed}}
	if slices.Contains(indexedTypes, c.Type) {
		codec.Equal = slices.Insert(codec.Equal, 0, comparedAs(c.Ref, c.QuotedType))
	}
	codec.Composite = !strings.HasPrefix(c.QuotedType, `"pg_catalog".`) // an application's type may be a row of fields
	codec.ConvertKey = func(operand string) string {                    // plain SQL cannot raise an error, so it casts a message to a number
		verdict := fmt.Sprintf("CASE WHEN %[1]s = %[2]s THEN '0' ELSE 'spell the key as the server does: ' || %[1]s END", c.printed(operand), operand)
		return "CASE WHEN (" + verdict + ")::int = 0 THEN " + operand + "::" + c.QuotedType + " END"
	}
	if codec.Fit != nil {
		codec.Comparable, codec.Growing = fit.Passes(codec.Fit), true
	}
}

// compareArrayAsPrinted lets {"vegan"} find {vegan}: an operand is cast to an array and printed too before it is compared.
func (c *Column) compareArrayAsPrinted(codec *sqltable.Codec) {
	as := "text[]" // which takes any element, and prints it alike
	isElement, typed := elementTypes[c.Element.Type]
	if typed {
		as = c.Element.QuotedType + "[]"
	}
	codec.Sort.Via = func(operand string) string { return operand + "::" + as + "::text" }
	codec.Equal = []sqltable.Side{codec.Sort}
	if typed || c.Type == "_text" && c.Deterministic {
		codec.Equal[0] = sqltable.Side{Expr: c.Ref + "::" + as, Via: castTo(as)}
	}
	codec.Comparable, codec.Growing = func(v adapters.Value) bool { return isArrayOf(isElement, v.Text()) }, true
	element, _ := newItem(c.Element, adapters.Column{Kind: adapters.KindText}) // text fits every type
	c.testElements(codec, element.Column)
}
