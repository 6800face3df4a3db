package mycolumn

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/query"
)

// textCodec keeps text or bytes in a column of any type that has one exact text for each value.
func (c texts) textCodec(field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case c.isString():
		return c.stringCodec(field), true
	case c.DataType == "enum", c.DataType == "set":
		return c.labelCodec(field), true
	case c.DataType == "json":
		return c.jsonCodec(field), true
	case c.DataType == "bit" && field.Kind == adapters.KindBytes:
		return numbers(c).bitsCodec(), true
	case c.isExactNumber():
		return numbers(c).decimalCodec(field), true
	case c.isDate(), c.DataType == "time":
		return times(c).timeTextCodec(), true
	case c.DataType == "uuid":
		return c.printedCodec(fit.UUID, "UUID"), true
	case c.isInet():
		return c.printedCodec(c.fitInet, strings.ToUpper(c.DataType)), true
	}
	return sqltable.Codec{}, false
}

// stringCodec keeps text, bytes or JSON in a column of characters or of bytes.
func (c texts) stringCodec(field adapters.Column) sqltable.Codec {
	codec := sqltable.Plain(c.ref(), binaryType, sqltable.EncodeText)
	switch {
	case !c.isBinary():
		c.compareCharacters(&codec, field)
	case field.Kind == adapters.KindBytes:
		codec.Encode = sqltable.EncodeBytes
	}
	if codec.Fit = fit.All(codec.Fit, c.fitLength); c.Comment == CanonicalDecimal {
		codec.Fit = fit.All(codec.Fit, fitCanonical)
	}
	switch {
	case !c.isExact():
		codec.Order = c.order(c.utf8Of, c.Length*utf8.UTFMax)
		codec.Native = c.native(codec)
	case c.isLong():
		codec.Order = c.order(c.utf8Of, c.OctetLength)
	}
	return codec
}

// compareCharacters makes a codec compare by the bytes of UTF-8, after a test by the column's collation, which its indexes serve.
func (c texts) compareCharacters(codec *sqltable.Codec, field adapters.Column) {
	codec.Type, codec.Equal[0].Via, codec.Fragile = textType, c.collated, !c.convertsLosslessly()
	if !c.isExact() {
		codec.Text, codec.Rough = c.utf8Of(c.ref()), c.aroundPrefix
		codec.Sort = sqltable.Side{Expr: codec.Text}
		codec.Equal = append(codec.Equal, codec.Sort)
	}
	if codec.Fit = c.fitCharset(); field.Kind == adapters.KindBytes {
		codec.Fit = fit.All(fit.Text, codec.Fit)
	}
	if codec.Fit != nil {
		codec.Comparable = fit.Passes(codec.Fit)
	}
}

func (c texts) fitLength(v adapters.Value) error {
	switch text := v.Text(); c.DataType {
	case "enum", "set":
	case "binary":
		if int64(len(text)) != c.Length {
			return fmt.Errorf("it has %d bytes, and would be padded or cut", len(text))
		}
	case "char", "varchar":
		if n := utf8.RuneCountInString(text); int64(n) > c.Length {
			return fmt.Errorf("it has %d characters", n)
		}
		if c.DataType == "char" {
			return fit.Unpadded(v)
		}
	default:
		if n := c.size(text); int64(n) > c.OctetLength {
			return fmt.Errorf("it has %d bytes", n)
		}
	}
	return nil
}

// aroundPrefix is a [sqltable.Codec.Rough] for a column with a collation. It keeps to the texts between two that
// differ from the prefix in one letter or digit: "aa" and "ac" for "ab". LIKE would not do: through an
// index it misses rows in which an emoji follows the prefix, under utf8mb4_bin and utf8mb4_unicode_ci.
func (c texts) aroundPrefix(s *sqlconn.Statement, op query.Op, v adapters.Value) string {
	prefix := v.Text()
	if op != query.OpHasPrefix || !c.Indexed || !c.isText() || !untailored.MatchString(c.Collation) {
		return ""
	}
	if strings.ContainsFunc(prefix, c.lacks()) {
		return sqltable.Never
	}
	var tests []string
	bound := func(operator string, step rune) {
		at := strings.LastIndexFunc(prefix, func(r rune) bool { return isAlphanumeric(r) && isAlphanumeric(r+step) })
		if at >= 0 {
			tests = append(tests, c.ref()+operator+c.collated(bind(s, prefix[:at]+string(rune(prefix[at])+step), textType)))
		}
	}
	bound(" > ", -1)
	bound(" < ", +1)
	return strings.Join(tests, " AND ")
}

func isAlphanumeric(r rune) bool {
	return r <= unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r))
}

// printedCodec keeps text in a column of another type. check accepts only what the server prints, and sqlType is what to cast that to.
func (c texts) printedCodec(check fit.Check, sqlType string) sqltable.Codec {
	codec := sqltable.Plain(cast(c.ref(), textType), textType, sqltable.EncodeText)
	own := sqltable.Side{Expr: c.ref(), Via: func(operand string) string { return cast(operand, sqlType) }}
	codec.Text = cast(codec.Read, binaryType)
	if codec.Equal, codec.Sort = []sqltable.Side{own}, (sqltable.Side{Expr: codec.Text}); sqlType == clockType {
		codec.Equal[0] = clockEquality(own)
	}
	codec.Fit, codec.Comparable = check, fit.Passes(check)
	native := codec
	native.Sort, native.Valid, codec.Native = own, check, &native
	return codec
}
