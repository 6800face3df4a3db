package sqltable

import (
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/plaintext"
)

// Charset describes a column whose text is stored in another encoding than
// UTF-8. Its stored bytes then sort otherwise than a field's, and it may lack characters.
type Charset struct {
	// Holds reports whether the encoding keeps a text as it is.
	Holds func(text string) bool
	// UTF8 is the column's text as the bytes of its UTF-8.
	UTF8 string
	// ExtendsASCII means that ASCII is stored as it is, and all else in higher bytes.
	ExtendsASCII bool
	// InOrder means that the stored bytes do sort as those of UTF-8.
	InOrder bool
}

var errNotInEncoding = errors.New("the database's encoding lacks one of its characters")

// UseCharset makes a codec for text in UTF-8 serve a column in another encoding.
func (c *Codec) UseCharset(r *Charset) {
	fit, comparable := c.Fit, c.Comparable
	c.Charset = r
	c.Fit = func(v adapters.Value) error {
		if fit != nil {
			if err := fit(v); err != nil {
				return err
			}
		}
		if !r.Holds(v.Text()) {
			return errNotInEncoding
		}
		return nil
	}
	c.Comparable = func(v adapters.Value) bool { return r.Holds(v.Text()) && (comparable == nil || comparable(v)) }
	if c.Sort.Expr == c.Text && !r.InOrder {
		c.Sort = Side{Expr: r.UTF8}
	}
}

// canSpell reports whether a text can be compared with the column's Text.
func (c *Codec) canSpell(text string) bool {
	return plaintext.Valid(text) && (c.Charset == nil || c.Charset.Holds(text))
}

// ascii returns the start of a text that the encoding orders as UTF-8 does against any other.
func (r *Charset) ascii(text string) string {
	if !r.ExtendsASCII {
		return ""
	}
	if i := strings.IndexFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }); i >= 0 {
		return text[:i]
	}
	return text
}

// orderedInCharset compares the text of a column that has a Charset with another, by an index if it can.
func (f *filter) orderedInCharset(c *Column, operator, text string) string {
	if c.Charset.ascii(text) == text {
		return c.Text + operator + f.bindText(text)
	}
	return c.Charset.UTF8 + operator + f.dialect.Placeholder(f.statement.Bind([]byte(text)), f.dialect.ArgumentType(adapters.KindBytes))
}

// hasPrefixInCharset tests the text itself, within the range that an index can find.
func (f *filter) hasPrefixInCharset(c *Column, prefix string) string {
	operand := f.bindText(prefix)
	sql := c.Text + " >= " + operand + " AND " + f.dialect.Position(c.Text, operand) + " = 1"
	if end := prefixEnd(c.Charset.ascii(prefix)); end != "" && c.Charset.ascii(end) == end {
		sql += " AND " + c.Text + " < " + f.bindText(end)
	}
	return "(" + sql + ")"
}
