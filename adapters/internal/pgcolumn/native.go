package pgcolumn

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// orderedTypes are the types, besides text, enums and indexedTypes, that sort otherwise than their text does.
var orderedTypes = []string{"cidr", "date", "inet", "ltree"}

// native returns the [sqltable.Codec.Native] of a field's codec. A decimal stays a number
// and an address an address, since a column's order could not tell what the field takes for equal.
func (c *Column) native(field adapters.Column, codec sqltable.Codec) *sqltable.Codec {
	own := comparedAs(c.Ref+"::"+c.QuotedType, c.QuotedType) // a domain has no operators of its own
	if c.Type == "citext" || c.Type == "ltree" {
		// Off the search path, a bare operator would be that of text, or none.
		namespace := strings.TrimSuffix(c.QuotedType, pgtext.QuoteIdentifier(c.Type))
		own.Spell = func(operator string) string { return " OPERATOR(" + namespace + strings.TrimSpace(operator) + ") " }
	}
	switch {
	case field.Decimal, field.IP, field.Address:
		return nil
	case field.Kind == adapters.KindFloat && c.Type == "float4" && !field.Float32:
		codec.Sort = own
	case c.isText():
		if c.Type == "varchar" {
			own = comparedAs(c.Ref+"::text", "text")
		}
		if c.Type == "bpchar" && codec.Charset == nil && field.Kind == adapters.KindText {
			codec.Comparable = nil // the column ignores spaces at the end
		}
		if codec.Sort, codec.Equal = own, []sqltable.Side{own}; c.Type == "citext" || c.Type == "bpchar" || !c.Deterministic {
			codec.Hash = c.hash
		}
	case field.Kind == adapters.KindText && (c.Labels != nil || slices.Contains(orderedTypes, c.Type) || slices.Contains(indexedTypes, c.Type)):
		codec.Sort, codec.Wide = own, own // it is for the server to refuse a text that is none of the type's values
	default:
		return nil
	}
	return &codec
}

// hash is a [sqltable.Codec.Hash]. The subquery, which is always NULL, gives the operand
// the column's collation, and an array is hashed as the equality of its elements demands.
func (c *Column) hash(table, operand string) string {
	return "hash_array(ARRAY[coalesce((SELECT " + c.Ref + "::" + c.QuotedType + " FROM " + table + " AS t WHERE false), " + operand + "::" + c.QuotedType + ")])::int8"
}
