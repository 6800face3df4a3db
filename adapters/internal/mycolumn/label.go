package mycolumn

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// labelCodec keeps text in an ENUM or a SET. The server would take a number for a position, and would change letter case and order.
func (c texts) labelCodec(field adapters.Column) sqltable.Codec {
	codec, labels := c.stringCodec(field), parseLabels(c.ColumnType)
	codec.Fit = fit.Label(labels)
	if c.DataType == "set" {
		codec.Fit = fitMembers(labels)
	}
	codec.Comparable, codec.Growing, codec.Native = fit.Passes(codec.Fit), true, nil
	if c.DataType == "enum" {
		codec.Native = c.byPosition(codec, labels)
	}
	return codec
}

// byPosition returns the Native codec of an ENUM. The server sorts one by position, but compares it as text.
func (c texts) byPosition(codec sqltable.Codec, labels []string) *sqltable.Codec {
	list := sqltable.List(len(labels), ", ", func(i int) string { return mytext.Bytes(labels[i]) })
	codec.Order = []string{c.ref()}
	codec.Sort = sqltable.Side{Expr: c.ref() + " + 0", Via: func(operand string) string { return "FIELD(" + cast(operand, binaryType) + ", " + list + ")" }}
	codec.Wide = sqltable.Side{Expr: codec.Sort.Expr, Via: func(operand string) string { return c.refuse(unknownLabel, operand) }}
	return &codec
}

func fitMembers(labels []string) fit.Check {
	return func(v adapters.Value) error {
		rest := labels
		for member := range strings.SplitSeq(v.Text(), ",") {
			at := slices.Index(rest, member)
			if at < 0 && v.Text() != "" {
				return fmt.Errorf("%.63q is not some of the set's members in their order (%.200s)", v.Text(), strings.Join(labels, ","))
			}
			rest = rest[at+1:]
		}
		return nil
	}
}

var (
	quotedLabel  = regexp.MustCompile(`'(?:[^']|'')*'`)
	labelEscapes = strings.NewReplacer("''", "'", `\\`, `\`, `\n`, "\n", `\r`, "\r", `\0`, "\x00")
)

// parseLabels reads a type such as enum('a','b').
func parseLabels(columnType string) []string {
	labels := quotedLabel.FindAllString(columnType, -1)
	for i, label := range labels {
		labels[i] = labelEscapes.Replace(label[1 : len(label)-1])
	}
	return labels
}
