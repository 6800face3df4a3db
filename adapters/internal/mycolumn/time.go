package mycolumn

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// zeroDate is what the server has for no date. It sorts before every date.
const zeroDate = "0000-00-00 00:00:00.000000"

var (
	zeroTime    = adapters.Time(time.Time{})
	errZeroDate = errors.New("it is no date; a string field can hold it")
)

// timeStep is the finest difference between two of the column's times.
func (c times) timeStep() time.Duration {
	if c.DataType == "date" {
		return sqltable.Day
	}
	return time.Second / time.Duration(math.Pow10(c.TimePrecision))
}

// timeCodec takes a DATETIME for UTC.
func (c times) timeCodec() sqltable.Codec {
	codec := sqltable.Plain(c.ref(), timeType, Encode)
	codec.Read = cast(c.ref(), textType)
	codec.Text, codec.Composite = codec.Read, c.NotNull // where NULL cannot be, IS NULL finds the zero date
	if step := c.timeStep(); step > time.Microsecond {
		codec.Step, codec.Fit = step, sqltable.FitTime(step)
	}
	if c.ZeroDate || c.DataType == "timestamp" {
		useZeroDate(&codec)
	}
	if c.DataType == "timestamp" {
		codec.Fit = fit.All(c.fitTimestamp, codec.Fit)
	}
	if codec.Fit != nil { // to look a time up in an index, MySQL rounds it
		codec.Comparable, codec.Nearest = fit.Passes(codec.Fit), c.nearestTime
	}
	return codec
}

// useZeroDate makes the zero date stand for the zero time. That then has no second form, so the two cannot tie in an order.
func useZeroDate(codec *sqltable.Codec) {
	codec.Zero = cast(mytext.Text(zeroDate), timeType)
	codec.Encode = func(v adapters.Value) driver.Value {
		if v == zeroTime {
			return zeroDate
		}
		return Encode(v)
	}
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		text := sqlconn.Text(stored)
		if strings.HasPrefix(zeroDate, text) {
			return zeroTime, nil
		}
		if t, ok := sqltable.ParseTime(text); ok && t.After(time.Time{}) {
			return adapters.Time(t), nil
		}
		return adapters.Value{}, errZeroDate
	}
}

// timestampRange returns the first and the last time of a TIMESTAMP.
func (c times) timestampRange() (first, last time.Time) {
	end := int64(math.MaxInt32)
	if c.Server.MariaDB && c.Server.Version >= 110501 {
		end = math.MaxUint32
	}
	return time.Unix(1, 0).UTC(), time.Unix(end+1, 0).Add(-time.Microsecond).UTC()
}

func (c times) fitTimestamp(v adapters.Value) error {
	if first, last := c.timestampRange(); v != zeroTime && (v.Time().Before(first) || v.Time().After(last)) {
		return fmt.Errorf("it is not from %s to %s", first.Format(time.DateTime), last.Format(time.DateTime))
	}
	return nil
}

func (c times) nearestTime(v adapters.Value) (adapters.Value, bool) {
	switch first, last := c.timestampRange(); {
	case c.DataType != "timestamp" || c.fitTimestamp(v) == nil:
		return v, false
	case v.Time().After(last):
		return adapters.Time(last.Truncate(c.timeStep())), true
	default:
		return adapters.Time(first), false
	}
}

// clockCodec keeps a duration in a TIME, or a time of day as the time that long after the zero time.
func (c times) clockCodec(field adapters.Column) sqltable.Codec {
	step, duration := c.timeStep(), func(v adapters.Value) time.Duration { return time.Duration(v.Int()) }
	if !field.Duration {
		duration = func(v adapters.Value) time.Duration { return v.Time().Sub(time.Time{}) }
	}
	codec := sqltable.Plain(c.ref(), clockType, func(v adapters.Value) driver.Value { return spellDuration(duration(v)) })
	codec.Read, codec.Step, codec.Clock = cast(c.ref(), textType), step, true
	codec.Equal[0] = clockEquality(codec.Equal[0])
	codec.Parse = func(stored driver.Value) (adapters.Value, error) { return readClock(&field, sqlconn.Text(stored)) }
	limit := c.maxDuration()
	if field.Duration {
		codec.Nearest = sqltable.NearestDuration(time.Microsecond, limit)
	} else {
		codec.Nearest = func(v adapters.Value) (adapters.Value, bool) { return v, false }
		codec.Valid = func(v adapters.Value) error {
			return fit.Must(duration(v) >= 0 && duration(v) <= sqltable.Day, "a time of day is on 0001-01-01 in UTC; give time.Date(1, 1, 1, hour, minute, second, 0, time.UTC)")
		}
	}
	codec.Fit = fit.All(codec.Valid, func(v adapters.Value) error {
		return cmp.Or(fit.Must(duration(v).Abs() <= limit, "it is not within 839 hours of zero"), fit.Must(duration(v)%step == 0, fit.ErrRounded.Error()))
	})
	codec.Comparable = fit.Passes(codec.Fit)
	return codec
}

// clockEquality gives a TIME six places beside a list, since MySQL's IN compares it as text.
func clockEquality(own sqltable.Side) sqltable.Side {
	return sqltable.Side{Expr: cast(own.Expr, clockType), Via: own.Via, Indexed: func(operand string) string { return own.Expr + " = " + own.Operand(operand) }}
}

// maxDuration returns the most that a TIME holds, on either side of zero.
func (c times) maxDuration() time.Duration {
	if c.Server.MariaDB {
		return 839*time.Hour - time.Microsecond
	}
	return 839*time.Hour - time.Second
}

func spellDuration(d time.Duration) string {
	sign := ""
	if d < 0 {
		sign, d = "-", -d
	}
	return fmt.Sprintf("%s%02d:%02d:%02d.%06d", sign, d/time.Hour, d/time.Minute%60, d/time.Second%60, d.Microseconds()%1e6)
}

func parseDuration(text string) (time.Duration, error) {
	return time.ParseDuration(strings.Replace(strings.Replace(text, ":", "h", 1), ":", "m", 1) + "s")
}

// readClock reads the text of a TIME for a duration or a time.
func readClock(field *adapters.Column, text string) (adapters.Value, error) {
	d, err := parseDuration(text)
	if field.Duration || err != nil {
		return adapters.Int(int64(d)), err
	}
	return adapters.Time(time.Time{}.Add(d)), fit.Must(d >= 0 && d <= sqltable.Day, "it is no time of day; a time.Duration can hold it")
}

// timeTextCodec keeps a date or a time as the text that the server prints.
func (c times) timeTextCodec() sqltable.Codec {
	if c.DataType == "time" {
		return texts(c).printedCodec(func(v adapters.Value) error {
			d, err := parseDuration(v.Text())
			return c.mustPrint(err == nil && d.Abs() <= c.maxDuration() && c.printed(spellDuration(d)) == v.Text(), spellDuration(0))
		}, clockType)
	}
	codec := texts(c).printedCodec(c.fitDateText, timeType)
	codec.Sort, codec.Native, codec.Composite = codec.Equal[0], nil, c.NotNull
	return codec
}

// printed cuts a time with six places to what the server prints of the column.
func (c times) printed(text string) string {
	if c.DataType == "date" {
		return text[:len(time.DateOnly)]
	}
	return strings.TrimSuffix(text[:len(text)-6+c.TimePrecision], ".")
}

func (c times) mustPrint(holds bool, example string) error {
	return fit.Must(holds, "it is out of range, or not written like "+c.printed(example))
}

// fitDateText also accepts zero for a date's month or day, as the server does but in a TIMESTAMP.
func (c times) fitDateText(v adapters.Value) error {
	text, layout := v.Text(), c.printed(timeLayout)
	if text == c.printed(zeroDate) {
		return nil
	}
	if c.DataType != "timestamp" {
		text = strings.ReplaceAll(text, "-00", "-01")
	}
	t, err := time.Parse(layout, text)
	inRange := c.DataType != "timestamp" || !t.IsZero() && c.fitTimestamp(adapters.Time(t)) == nil
	return c.mustPrint(err == nil && t.Format(layout) == text && inRange, timeLayout)
}
