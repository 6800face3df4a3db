package sqlitedialect

import (
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// timeFunction gives a stored time in the canonical spelling.
const timeFunction = "repokit_time"

// FormatTime gives the canonical spelling: that of SQLite's datetime(), in UTC,
// with a fraction only as far as it is not zero. Such texts sort as their instants do.
func FormatTime(v adapters.Value) string {
	var buffer [len(time.RFC3339Nano)]byte
	text := v.Time().AppendFormat(buffer[:0], time.RFC3339Nano)
	text[len(time.DateOnly)] = ' '
	return string(text[:len(text)-len("Z")])
}

// canonicalTime returns a value that is not a time unchanged, for the reader to refuse.
func canonicalTime(stored driver.Value) driver.Value {
	if isNull(stored) {
		return nil
	}
	t, ok := storedTime(stored)
	if !ok {
		return stored
	}
	return FormatTime(adapters.Time(t))
}

// timeCheck holds an indexed time column to the canonical spelling, whoever
// writes it. Only then is the order of the index that of the instants.
func timeCheck(quoted string) string {
	return fmt.Sprintf(" CONSTRAINT utc_as_in_datetime CHECK (%[1]s GLOB '????-??-?? ??:??:??' OR "+
		"%[1]s GLOB '????-??-?? ??:??:??.*[1-9]' AND length(%[1]s) <= 26)", quoted)
}

// timeCodec compares through timeFunction, unless the column is known to be canonical.
func (c *column) timeCodec(codec sqltable.Codec) (sqltable.Codec, bool) {
	if c.canonicalTimes {
		return codec, true
	}
	spelling, ok := c.timeSpelling()
	if c.misspelt = !ok; spelling != (timeSpelling{}) {
		codec.Step, codec.Fit = c.timeStep(spelling), c.fitTime(spelling)
		codec.Store = func(v adapters.Value) driver.Value { return spelling.spell(v.Time()) }
	}
	codec.Sort.Expr = timeFunction + "(" + c.ref + ")"
	// A write binds its key in the column's spelling.
	codec.Equal = []sqltable.Side{{Expr: codec.Sort.Expr, Via: func(operand string) string { return timeFunction + "(" + operand + ")" }}}
	if c.affinity == numeric || c.affinity == text {
		codec.Narrow = c.narrowTimes
	}
	return codec, ok
}

// narrowTimes relies on every spelling starting with the date, which no zone moves
// by more than a day. Numbers sort before all text, and blobs after; both stay in.
func (c *column) narrowTimes(s *sqlconn.Statement, v adapters.Value, up bool) string {
	day := func(offset int) string {
		t := v.Time().AddDate(0, 0, offset)
		if t.Year() > 9999 {
			return placeholder(s.Bind("z"))
		}
		return placeholder(s.Bind(t.Format(time.DateOnly)))
	}
	if up {
		return fmt.Sprintf("(%[1]s >= %[2]s OR %[1]s < '')", c.ref, day(-1))
	}
	return fmt.Sprintf("(%[1]s < %[2]s OR %[1]s >= x'')", c.ref, day(2))
}
