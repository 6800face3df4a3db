package pgcolumn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// intervalCodec keeps a duration in an interval, whose days count as 24 hours.
func (c *Column) intervalCodec() (sqltable.Codec, bool) {
	step := c.intervalStep()
	codec := sqltable.Plain(c.Ref, "interval", func(v adapters.Value) driver.Value { return spellInterval(time.Duration(v.Int()), step) })
	noMonths := "date_trunc('month', " + c.Ref + ") = '0'"
	// It is read as microseconds, because its text depends on the session's IntervalStyle.
	codec.Read = fmt.Sprintf("CASE WHEN %s THEN round(extract(epoch FROM date_trunc('second', %[2]s))::numeric * 1000000 + "+
		"date_part('microseconds', %[2]s)::int8 %% 1000000)::text ELSE %[2]s::text END", noMonths, c.Ref)
	codec.Parse, codec.Step = parseInterval, step
	codec.Fit = func(v adapters.Value) error {
		return fit.Must(time.Duration(v.Int())%step == 0, "it keeps durations to "+step.String()+"; truncate the value")
	}
	codec.Comparable, codec.Nearest = fit.Passes(codec.Fit), sqltable.NearestDuration(step, math.MaxInt64)
	codec.Same = func(operand string) string { return c.Ref + " = " + operand + " AND " + noMonths }
	return codec, step != 0
}

// clockCodec keeps a time of day: as the duration since midnight, or as the time that long after the zero time.
func (c *Column) clockCodec(field adapters.Column) sqltable.Codec {
	step, limits := c.timeStep(), "a time of day is from 0 to 24 hours"
	sinceMidnight := func(v adapters.Value) time.Duration { return time.Duration(v.Int()) }
	if !field.Duration {
		limits = "a time of day is on 0001-01-01 in UTC; give time.Date(1, 1, 1, hour, minute, second, 0, time.UTC)"
		sinceMidnight = func(v adapters.Value) time.Duration { return v.Time().Sub(time.Time{}) }
	}
	codec := sqltable.Plain(c.Ref, "time", func(v adapters.Value) driver.Value { return spellInterval(sinceMidnight(v), step) })
	codec.Read, codec.Step, codec.Clock = c.Ref+"::text", step, true
	codec.Parse = func(stored driver.Value) (adapters.Value, error) { return readClock(&field, sqlconn.Text(stored)) }
	codec.Valid = func(v adapters.Value) error {
		return fit.Must(sinceMidnight(v) >= 0 && sinceMidnight(v) <= sqltable.Day, limits)
	}
	codec.Fit = fit.All(codec.Valid, func(v adapters.Value) error { return fit.Must(sinceMidnight(v)%step == 0, fit.ErrRounded.Error()) })
	codec.Comparable = func(v adapters.Value) bool { return codec.Valid(v) == nil && sinceMidnight(v)%time.Microsecond == 0 }
	codec.Nearest = sqltable.NearestDuration(step, sqltable.Day) // a time has no finer part, so it is always comparable
	return codec
}

// readClock reads the text of a time of day for a duration or a time.
func readClock(field *adapters.Column, text string) (adapters.Value, error) {
	v, err := readInterval(text)
	if field.Duration {
		return v, err
	}
	return adapters.Time(time.Time{}.Add(time.Duration(v.Int()))), err
}

// intervalStep is the finest difference between two of the column's intervals, or zero if it keeps only months.
func (c *Column) intervalStep() time.Duration {
	const days, hours, minutes, seconds, anyPrecision = 1 << 3, 1 << 10, 1 << 11, 1 << 12, 0xffff
	switch fields, precision := c.Modifier>>16, c.Modifier&anyPrecision; {
	case fields&seconds != 0:
		return stepOf(min(precision, finestPrecision))
	case fields&minutes != 0:
		return time.Minute
	case fields&hours != 0:
		return time.Hour
	case fields&days != 0:
		return sqltable.Day
	}
	return 0
}

// spellInterval writes hours and not days, which the server takes for 23 or 25 hours when the clocks change.
func spellInterval(d, step time.Duration) string {
	if step == sqltable.Day { // such a column drops hours, however many
		return strconv.FormatInt(int64(d/step), 10) + " days"
	}
	sign := ""
	if d < 0 {
		sign, d = "-", d.Abs()
	}
	return fmt.Sprintf("%s%d:%02d:%02d.%06d", sign, d/time.Hour, d/time.Minute%60, d/time.Second%60, d.Microseconds()%1e6)
}

func parseInterval(stored driver.Value) (adapters.Value, error) {
	microseconds, err := strconv.ParseInt(sqlconn.Text(stored), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return adapters.Value{}, errors.New("months and years have no fixed length")
	case microseconds > math.MaxInt64/1000 || microseconds < math.MinInt64/1000:
		return adapters.Value{}, errors.New("so many microseconds are over 292 years")
	}
	return adapters.Int(microseconds * 1000), nil
}
