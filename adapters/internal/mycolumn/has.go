package mycolumn

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/address"
	"github.com/repokit/repokit/internal/decimal"
)

// Has implements [sqltable.Searcher]. It tests each element itself: JSON_CONTAINS looks
// into inner arrays, compares numbers roughly, and on MariaDB takes "\u00e9" and "é" for different.
func (c *Column) Has(s *sqlconn.Statement, column *sqltable.Column, test *adapters.Condition) (string, error) {
	if !c.isString() && c.DataType != "json" {
		return "", fmt.Errorf("%w: Has on column %q, which is %s", contracts.ErrNotSupported, c.Name, column.Stored.Type)
	}
	element, alone := test.Values[0], test.Values[1].Text()
	list := Typed(c.ref(), textType) + " COLLATE " + c.Server.ExactCollation()
	if strings.HasPrefix(alone, "{") {
		return bracesHave(s, list, alone), nil
	}
	wanted := strings.TrimSpace(alone[1 : len(alone)-1])
	const isString, text = "CAST(JSON_TYPE(e.j) AS BINARY) = 'STRING'", "CAST(e.t AS BINARY)"
	var same string
	switch _, err := time.Parse(`"`+time.RFC3339+`"`, wanted); {
	case test.Decimal && decimal.Valid(element.Text()):
		list, same = quoteNumbers(list), numberKeyOrNull("e.t")+" = "+bind(s, keyOf(element.Text()), binaryType)
	case decimal.Valid(wanted):
		// The whole list is looked at again only for an element that has the number.
		same = "CASE WHEN " + numberKeyOrNull("e.t") + " = " + bind(s, keyOf(wanted), binaryType) + " THEN NOT " + isString + " OR " + hasOnlyNumbers(list) + " END"
		list = quoteNumbers(list)
	case err == nil && element.Kind() == adapters.KindTime:
		same = sameInstant(s, text, element.Time())
	case wanted[0] == '"':
		same = isString + " AND " + text + " = " + bind(s, address.Unquote(wanted), binaryType)
	default:
		same = "CAST(e.j AS BINARY) = " + bind(s, wanted, binaryType)
	}
	array := fmt.Sprintf("CASE WHEN NOT JSON_VALID(%[1]s) THEN '[]' WHEN CAST(JSON_TYPE(%[1]s) AS BINARY) = 'ARRAY' THEN %[1]s ELSE '[]' END", list)
	return anyElement(array, same), nil
}

// uncached is a test that always holds. It keeps MariaDB from reusing a subquery's answer for a value that the column's collation takes for the same.
const uncached = "RAND() >= 0"

// anyElement tests the elements of a JSON array. Each is e.j as JSON and e.t as text, and e.n is its place, from 1.
// MySQL would turn EXISTS into a join, which may read the elements before it has their row.
func anyElement(array, test string) string {
	const columns = "n FOR ORDINALITY, j JSON PATH '$', t LONGTEXT CHARACTER SET utf8mb4 PATH '$'"
	return "(SELECT COUNT(*) FROM JSON_TABLE(" + array + ", '$[*]' COLUMNS (" + columns + ")) AS e WHERE " + uncached + " AND (" + test + ")) > 0"
}

// hasOnlyNumbers is true of an array that has no string and no array in it.
func hasOnlyNumbers(list string) string {
	return fmt.Sprintf(`INSTR(%[1]s, '"') = 0 AND LOCATE('[', %[1]s, INSTR(%[1]s, '[') + 1) = 0`, list)
}

// quoteNumbers turns an array of numbers into one of strings, which MySQL does not round.
func quoteNumbers(list string) string {
	quoted := "REPLACE(REPLACE(REPLACE(REGEXP_REPLACE(" + list + `, '[[:space:]]', ''), ',', '","'), '[', '["'), ']', '"]')`
	return "CASE WHEN " + hasOnlyNumbers(list) + " THEN " + quoted + " ELSE " + list + " END"
}

// sameInstant tests whether some bytes spell a time, in any zone. Digits beyond the microsecond do not count.
func sameInstant(s *sqlconn.Statement, text string, t time.Time) string {
	const secondsBeforeUnix = 719528 * 24 * 60 * 60 // as TO_SECONDS counts them
	const test = "CASE WHEN %[1]s THEN TO_SECONDS(LEFT(%[2]s, 19)) - " +
		"IF(RIGHT(%[2]s, 1) = 'Z', 0, TIME_TO_SEC(CONCAT(TRIM(LEADING '+' FROM RIGHT(%[2]s, 6)), ':00'))) = %[3]s AND " +
		"RPAD(SUBSTRING(LEFT(%[2]s, LENGTH(%[2]s) - IF(RIGHT(%[2]s, 1) = 'Z', 1, 6)), 21), 6, '0') = %[4]s END"
	return fmt.Sprintf(test, matches(text, `^[0-9]{4}-[0-9-]{5}T[0-9:]{8}([.][0-9]+)?(Z|[+-][0-9:]{5})\z`), text,
		bind(s, t.Unix()+secondsBeforeUnix, integerType), bind(s, t.Format(".000000")[1:], binaryType))
}

// bracesHave looks into a list as lib/pq writes it, such as {"a",b}. It hides the escapes, and parts
// the list at its quotes. Every second part is then an element, and the others hold those without quotes.
func bracesHave(s *sqlconn.Statement, list, alone string) string {
	wanted, parted := strings.TrimPrefix(alone[1:len(alone)-1], `"`), list
	for i, escape := range []string{"~", `\\`, `\"`} {
		hidden := "~" + strconv.Itoa(i)
		wanted, parted = strings.ReplaceAll(wanted, escape, hidden), "REPLACE("+parted+", "+mytext.Text(escape)+", '"+hidden+"')"
	}
	wanted = strings.TrimSuffix(wanted, `"`)
	test := "e.n % 2 = 0 AND CAST(e.t AS BINARY) = " + bind(s, wanted, binaryType)
	if wanted != "" && !strings.Contains(wanted, ",") && !strings.EqualFold(wanted, "null") {
		test += " OR e.n % 2 = 1 AND INSTR(REPLACE(REPLACE(CAST(e.t AS BINARY), '{', ','), '}', ','), " + bind(s, ","+wanted+",", binaryType) + ") > 0"
	}
	quoted := Typed("JSON_QUOTE("+parted+")", textType)
	return anyElement("CONCAT('[', REPLACE("+quoted+", "+mytext.Text(`\"`)+`, '","'), ']')`, test)
}
