package sqltable

import (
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

// InMilliseconds reports whether a Unix time is too large to be in seconds.
func InMilliseconds(n int64) bool {
	const year9999 = 253402300799
	return n > year9999 || n < -year9999
}

// UnixTime reads a time that is stored as an integer, in seconds or milliseconds.
func UnixTime(n int64) time.Time {
	if InMilliseconds(n) {
		return time.UnixMilli(n)
	}
	return time.Unix(n, 0)
}

// JulianTime reads a time that is stored as a real: a Julian day, which is good
// to the millisecond, or else seconds of Unix time.
func JulianTime(f float64) time.Time {
	const lastDay = 5373484.5
	if f < 0 || f >= lastDay {
		return time.UnixMicro(int64(math.Round(f * 1e6)))
	}
	return time.UnixMilli(int64(math.Round((f - julianEpoch) * dayInMilliseconds)))
}

// JulianDay is the inverse of JulianTime.
func JulianDay(t time.Time) float64 { return float64(t.UnixMilli())/dayInMilliseconds + julianEpoch }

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
