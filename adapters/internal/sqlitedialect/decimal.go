package sqlitedialect

import (
	"database/sql/driver"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// decimalFunction gives a stored decimal as bytes that sort as the numbers do. It fails on what is no number.
const decimalFunction = "repokit_decimal"

func decimalKey(stored any) ([]byte, error) {
	if isNull(stored) {
		return nil, nil
	}
	text := sqlconn.Text(stored)
	switch stored.(type) {
	case int64, float64:
		text = fmt.Sprint(stored)
	}
	n, ok := decimal.Parse(text)
	if !ok {
		return nil, fmt.Errorf("a column %s: %.60q", sqltable.NoDecimal, text)
	}
	return n.SortKey(), nil
}

func callDecimal(operand string) string { return decimalFunction + "(" + operand + ")" }

// These are parts of the number that @ spells.
const (
	decimalExponentAt = "instr(lower(@) || 'e', 'e')"
	decimalMantissa   = "substr(@, 1, " + decimalExponentAt + " - 1)"
	decimalDigits     = "trim(replace(" + decimalMantissa + ", '.', ''), '+-0')"
)

// decimalIdentity returns an expression that is the same for all spellings of a
// number: its sign, its digits and the place of its point. It calls only SQLite's
// own functions, so that it can be indexed. Stored indexes hold it, so it never changes.
func decimalIdentity(operand string) string {
	const (
		padding = "length(replace(@, '.', '')) + length(ltrim(replace(@, '.', ''), '+-0'))"
		point   = "instr(" + decimalMantissa + " || '.', '.') - " + padding + " + CAST(substr(@, " + decimalExponentAt + " + 1) AS INTEGER)"
	)
	return strings.ReplaceAll("coalesce((@ GLOB '-*') || nullif("+decimalDigits+", '') || 'e' || ("+point+"), substr(@, 1, 0))", "@", operand)
}

// decimalCodec keeps a decimal in a column of any type.
func (c *column) decimalCodec(codec sqltable.Codec) sqltable.Codec {
	exact := sqltable.Side{Expr: callDecimal(c.ref), Via: callDecimal}
	codec.Text = "CAST(" + c.ref + " AS TEXT) COLLATE BINARY"
	// No column converts a blob, and no index finds one by its number.
	blobs := slices.ContainsFunc(c.samples, func(stored driver.Value) bool { _, blob := stored.([]byte); return blob })
	if c.affinity != text && c.affinity != none {
		converted := c.convertedDecimalCodec(codec, exact)
		if !blobs {
			return converted
		}
		codec.Encode, codec.Fit = converted.Encode, converted.Fit
	}
	codec.Sort = exact
	same := exact
	if c.affinity == text {
		codec.Encode, codec.Identity = sqltable.EncodeText, decimalIdentity(c.ref)
	}
	if c.affinity == text && !blobs {
		codec.AssertUnequal = exact.Expr + " IS NOT NULL"
		same = sqltable.Side{Expr: codec.Identity, Via: decimalIdentity}
		if c.table.LeadsIndex(c.name) {
			same.Indexed = func(operand string) string { return c.hasNumber(operand, "1") }
		} else if !c.uniqueByNumber {
			same.Behind = c.hasNumber
		}
	}
	codec.Equal = []sqltable.Side{same}
	if c.key || !c.uniqueByNumber { // an upsert finds its row by the key's own index
		codec.Spellings = &sqltable.Spellings{Same: same}
	}
	return codec
}

// hasNumber tests the column for a number, through an index on its text, among the rows that pass other tests.
func (c *column) hasNumber(operand, others string) string {
	digits := sqltable.LeadingDigits(strings.ReplaceAll(decimalDigits, "@", operand))
	number := "SELECT iif(" + operand + " GLOB '-*' AND digits <> '', '-', '') AS sign, digits FROM (SELECT " + digits + " AS digits)"
	prefixes := "SELECT value AS repokit_prefix FROM number, json_each(json_array(" + strings.Join(sqltable.SpellingPrefixes("sign", "digits", concat), ", ") + ")) " +
		"UNION ALL SELECT sign || substr(digits, 1, n) || '.' || substr(digits, n + 1) FROM number, point"
	return fmt.Sprintf("%[1]s IN (WITH number AS (%[2]s), point(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM point, number WHERE n < length(digits)) "+
		"SELECT u.%[1]s FROM (%[3]s) AS p CROSS JOIN main.%[4]s AS u "+
		"WHERE %[7]s AND u.%[1]s >= repokit_prefix AND u.%[1]s < repokit_prefix || '~' AND %[5]s = %[6]s)",
		c.ref, number, prefixes, c.table.Quoted, decimalIdentity("u."+c.ref), decimalIdentity(operand), others)
}

// readUniqueByNumber finds whether each unique index on a column has its twin on the decimalIdentity.
func (t *table) readUniqueByNumber(c *column) error {
	const sql = `SELECT count(*) FILTER (WHERE instr(m.sql, ?3)) >= count(*) FILTER (WHERE ?2 IN (SELECT name FROM pragma_index_info(l.name)))
		FROM pragma_index_list(?1) AS l LEFT JOIN sqlite_master AS m ON m.name = l.name WHERE l."unique"`
	return t.conn.Query(t.conn.Statement(sql, t.Name, c.name, decimalIdentity(c.ref)), func(row []driver.Value) error {
		c.uniqueByNumber = sqlconn.Bool(row[0])
		return nil
	})
}

// convertedDecimalCodec is for a column that turns a decimal into an integer or a real.
// Those compare as the decimals do that they are read as, so an index serves.
func (c *column) convertedDecimalCodec(codec sqltable.Codec, exact sqltable.Side) sqltable.Codec {
	codec.Wide = exact
	codec.Assert = fmt.Sprintf("(%[1]s IS NULL OR %[1]s > -9e999 AND %[1]s < 9e999 OR %[2]s IS NULL)", c.ref, callDecimal("' ' || "+c.ref))
	codec.Encode = func(v adapters.Value) driver.Value { return c.asNumber(v.Text()) }
	codec.Comparable = func(v adapters.Value) bool { return c.asNumber(v.Text()) != v.Text() }
	codec.Fit = func(v adapters.Value) error {
		if decimal.Valid(v.Text()) && !codec.Comparable(v) {
			return errWouldRound
		}
		return nil
	}
	return codec
}

// asNumber returns the integer or real that the column keeps and that reads as the decimal, or else the text.
func (c *column) asNumber(text string) driver.Value {
	number, ok := decimal.Parse(text)
	if !ok || !number.IsFinite() {
		return text
	}
	if n, err := strconv.ParseInt(number.String(), 10, 64); err == nil && c.affinity != floating {
		return n
	}
	if f, err := strconv.ParseFloat(text, 64); err == nil && decimal.Compare(text, fmt.Sprint(f)) == 0 {
		return f
	}
	return text
}
