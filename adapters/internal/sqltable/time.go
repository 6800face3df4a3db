package sqltable

import (
	"database/sql/driver"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
)

const julianEpoch, dayInMilliseconds = 2440587.5, 24 * 60 * 60 * 1000

// timeLayouts are the usual spellings, once a T parts the date from the time.
// Parsing takes a fraction after the seconds in any of them.
var timeLayouts = []string{
	"2006-01-02T15:04:05", time.RFC3339, time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700",
	"2006-01-02T15:04:05 -0700 MST", "2006-01-02T15:04:05 -0700 -0700", "2006-01-02T15:04:05 UTC",
}

// ParseTime reads a time that is stored as text. One without a zone is in UTC.
func ParseTime(s string) (time.Time, bool) {
	const date = len(time.DateOnly)
	if len(s) >= len(time.DateTime) && len(s) <= len(time.RFC3339Nano) && (s[date] == ' ' || s[date] == 'T') {
		// The usual spellings take the standard library's fast path.
		var buffer [len(time.RFC3339Nano) + 1]byte
		text := append(buffer[:0], s...)
		if sign := s[len(s)-len("+00:00")]; sign != '+' && sign != '-' && s[len(s)-1] != 'Z' {
			text = append(text, 'Z')
		}
		text[date] = 'T'
		var t time.Time
		if t.UnmarshalText(text) == nil {
			return t, true
		}
	}
	s, _, _ = strings.Cut(strings.TrimSpace(s), " m=") // the monotonic clock of time.Time.String
	if len(s) > date && s[date] == ' ' {
		s = s[:date] + "T" + s[date+1:]
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, s); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// firstSecond and lastSecond are the ends of the years 1 to 9999, in Unix time.
const firstSecond, lastSecond = -62135596800, 253402300799

func inRange(t time.Time) bool { return t.Unix() >= firstSecond && t.Unix() <= lastSecond }

// StoredTime reads a time that is stored as text or as a number.
func StoredTime(stored driver.Value) (t time.Time, ok bool) {
	switch stored := stored.(type) {
	case int64:
		t, ok = unixTime(stored), true
	case float64:
		t, ok = julianTime(stored), true
	case string:
		t, ok = ParseTime(stored)
	case []byte:
		t, ok = ParseTime(string(stored))
	}
	return t, ok && inRange(t)
}

// UnixUnit returns the largest unit in which a Unix time is not past the year 9999.
func UnixUnit(n int64) time.Duration {
	switch {
	case n >= -lastSecond && n <= lastSecond:
		return time.Second
	case n/1000 >= -lastSecond && n/1000 <= lastSecond:
		return time.Millisecond
	}
	return time.Microsecond
}

func unixTime(n int64) time.Time { return time.UnixMicro(n * UnixUnit(n).Microseconds()) }

// IsJulian reports whether a real that is a time is a Julian day, and not seconds of Unix time.
func IsJulian(f float64) bool {
	const lastDay = 5373484.5
	return f >= 0 && f < lastDay
}

// julianTime reads a time that is stored as a real. A Julian day is good to the millisecond.
func julianTime(f float64) time.Time {
	if !IsJulian(f) {
		return time.UnixMicro(int64(math.Round(max(min(f, lastSecond+1), firstSecond-1) * 1e6)))
	}
	return time.UnixMilli(int64(math.Round((f - julianEpoch) * dayInMilliseconds)))
}

// JulianDay gives a time as SQLite's julianday() does.
func JulianDay(t time.Time) float64 {
	return float64(t.UnixMilli()+julianEpoch*dayInMilliseconds) / dayInMilliseconds
}

// FitTime returns the Codec.Fit of a column that keeps times to a unit.
func FitTime(unit time.Duration) func(adapters.Value) error {
	reason := "it keeps times to " + unit.String() + "; truncate the value"
	if unit == 24*time.Hour {
		reason = "it keeps no time of day; give midnight in UTC"
	}
	return func(v adapters.Value) error {
		if v.Time().UnixMicro()%unit.Microseconds() != 0 {
			return errors.New(reason)
		}
		return nil
	}
}
