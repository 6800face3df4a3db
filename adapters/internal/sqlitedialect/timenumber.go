package sqlitedialect

import (
	"database/sql/driver"
	"math"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const julianEpoch, dayInMilliseconds = 2440587.5, 24 * 60 * 60 * 1000

// storedTime reads a time that is stored as text or as a number.
func storedTime(stored driver.Value) (t time.Time, ok bool) {
	switch stored := stored.(type) {
	case int64:
		t, ok = unixTime(stored), true
	case float64:
		t, ok = julianTime(stored), true
	case string:
		t, ok = sqltable.ParseTime(stored)
	case []byte:
		t, ok = sqltable.ParseTime(string(stored))
	}
	return t, ok && sqltable.TimeInRange(t)
}

// unixUnit returns the largest unit in which a Unix time is not past the year 9999.
func unixUnit(n int64) time.Duration {
	switch {
	case n >= -sqltable.LastSecond && n <= sqltable.LastSecond:
		return time.Second
	case n/1000 >= -sqltable.LastSecond && n/1000 <= sqltable.LastSecond:
		return time.Millisecond
	}
	return time.Microsecond
}

func unixTime(n int64) time.Time { return time.UnixMicro(n * unixUnit(n).Microseconds()) }

// isJulian reports whether a real that is a time is a Julian day, and not seconds of Unix time.
func isJulian(f float64) bool {
	const lastDay = 5373484.5
	return f >= 0 && f < lastDay
}

// julianTime reads a time that is stored as a real. A Julian day is good to the millisecond.
func julianTime(f float64) time.Time {
	if !isJulian(f) {
		return time.UnixMicro(int64(math.Round(max(min(f, sqltable.LastSecond+1), sqltable.FirstSecond-1) * 1e6)))
	}
	return time.UnixMilli(int64(math.Round((f - julianEpoch) * dayInMilliseconds)))
}

// julianDay gives a time as SQLite's julianday() does.
func julianDay(t time.Time) float64 {
	return float64(t.UnixMilli()+julianEpoch*dayInMilliseconds) / dayInMilliseconds
}
