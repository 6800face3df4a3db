package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/query"
)

// CanonicalDecimal is the comment of a column of text that has each number in its canonical
// spelling, so that an index on the text finds a number. Stored tables hold it, so it never changes.
const CanonicalDecimal = "a decimal with no needless sign, zero or point"

func fitCanonical(v adapters.Value) error {
	return fit.Must(decimal.Canonical(v.Text()) == v.Text(), "it has a needless sign, zero, point or exponent")
}

// spelledDecimalCodec keeps a decimal of any size as text, in which 1.5 and 1.50 must be equal.
func (c texts) spelledDecimalCodec(field adapters.Column) sqltable.Codec {
	codec := c.stringCodec(field)
	strict := func(ref string) string { return numberKey(c.utf8Of(ref), c.refuse(sqltable.NoDecimal, ref)) }
	codec.Sort, codec.Order, codec.Native = sqltable.Side{Expr: strict(c.ref()), Via: numberKeyOrNull}, c.order(strict, c.Length+keyOverhead), nil
	codec.Comparable = func(v adapters.Value) bool { return decimal.Valid(v.Text()) }
	codec.AssertUnequal = "LENGTH(" + codec.Sort.Expr + ") > 0"
	codec.Sum = sqltable.Sum{
		Subtotals: []string{"SUM(CASE WHEN " + c.isSummable() + " THEN " + cast(c.ref(), fmt.Sprintf("DECIMAL(%d, %d)", maxDigits, maxPlaces)) + " END)"},
		Misfit:    "NOT " + c.isSummable(),
	}
	if c.Unique || c.Comment == CanonicalDecimal {
		// Writers that cannot see each other's rows then collide in the index all the same.
		stored := codec.Fit
		codec.Encode = func(v adapters.Value) driver.Value { return decimal.Canonical(v.Text()) }
		codec.Fit = func(v adapters.Value) error { return stored(adapters.Text(decimal.Canonical(v.Text()))) }
	}
	if c.Comment == CanonicalDecimal {
		codec.Equal = codec.Equal[:1]
		codec.Parse = func(stored driver.Value) (adapters.Value, error) {
			v := textOrBytes(field, sqlconn.Text(stored))
			return v, fitCanonical(v)
		}
		return codec
	}
	same := sqltable.Side{Expr: numberKeyOrNull(c.utf8Of(c.ref())), Via: numberKeyOrNull, Cast: numberKeyType}
	codec.Equal, codec.Spellings, codec.Rough = []sqltable.Side{same}, &sqltable.Spellings{Same: same}, c.amongSpellings
	if !c.Server.MariaDB {
		codec.Spellings.Apart = func(subquery string) string { return "(SELECT * FROM " + subquery + " AS spelling)" }
	}
	return codec
}

func textOrBytes(field adapters.Column, text string) adapters.Value {
	if field.Kind == adapters.KindBytes {
		return adapters.Bytes([]byte(text))
	}
	return adapters.Text(text)
}

// isSummable is true of a text that a DECIMAL holds, with room for a sum.
func (c texts) isSummable() string {
	return matches(c.utf8Of(c.ref()), fmt.Sprintf(`^-?[0-9]{1,%d}([.][0-9]{1,%d})?\z`, maxDigits-maxPlaces-sumDigits, maxPlaces))
}

// matches tests bytes against a pattern in ASCII. MySQL takes only text for that.
func matches(bytes, pattern string) string {
	return "(CONVERT(" + bytes + " USING latin1) COLLATE latin1_bin REGEXP CONVERT(" + mytext.Bytes(pattern) + " USING latin1))"
}

// amongSpellings is a [sqltable.Codec.Rough] that seeks each prefix that a spelling of a number can start with.
func (c texts) amongSpellings(s *sqlconn.Statement, op query.Op, v adapters.Value) string {
	number, ok := decimal.Parse(v.Text())
	switch {
	case op == query.OpHasPrefix && !c.isExact():
		return c.aroundPrefix(s, op, v)
	case op != query.OpEq && op != query.OpIn, !c.Indexed, !ok, !number.IsFinite(), number.IsZero():
		return ""
	}
	const most = 20
	sign, digits := number.Digits()
	digits = digits[:min(len(digits), most)]
	signed, leading := bind(s, sign, textType), bind(s, digits, textType)
	prefixes := sqltable.SpellingPrefixes(signed, leading, func(texts ...string) string { return "CONCAT(" + strings.Join(texts, ", ") + ")" })
	for i := range len(digits) {
		prefixes = append(prefixes, fmt.Sprintf("CONCAT(%s, LEFT(%s, %d), '.', SUBSTRING(%[2]s, %[4]d))", signed, leading, i+1, i+2))
	}
	return "(" + sqltable.List(len(prefixes), " OR ", func(i int) string {
		pattern := "CONCAT(" + prefixes[i] + ", '%')"
		if c.isText() {
			pattern = c.collated(pattern)
		}
		return c.ref() + " LIKE " + pattern
	}) + ")"
}
