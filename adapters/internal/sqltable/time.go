package sqltable

import (
	"errors"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
)

// timeLayouts are the usual spellings, once a T parts the date from the time.
// Parsing takes a fraction after the seconds in any of them.
var timeLayouts = []string{
	"2006-01-02T15:04:05", time.RFC3339, time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700",
	"2006-01-02T15:04:05 -0700 MST", "2006-01-02T15:04:05 -0700 -0700", "2006-01-02T15:04:05 UTC",
}

// ParseTime reads a time that is stored as text. One without a zone is in UTC.
func ParseTime(s string) (time.Time, bool) {
	if t, ok := parseUTC(s); ok {
		return t, true
	}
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

// The ends of the years 1 to 9999, in Unix time.
const (
	FirstSecond = -62135596800
	LastSecond  = 253402300799
)

// TimeInRange reports whether a field can hold a time.
func TimeInRange(t time.Time) bool { return t.Unix() >= FirstSecond && t.Unix() <= LastSecond }

// Day is the Codec.Step of a column that keeps dates.
const Day = 24 * time.Hour

// FitTime returns the Codec.Fit of a column that keeps times to a unit.
func FitTime(unit time.Duration) func(adapters.Value) error {
	reason := "it keeps times to " + unit.String() + "; truncate the value"
	if unit == Day {
		reason = "it keeps no time of day; give midnight in UTC"
	}
	return func(v adapters.Value) error {
		if v.Time().UnixMicro()%unit.Microseconds() != 0 {
			return errors.New(reason)
		}
		return nil
	}
}
