package sqltable

import "time"

// This file reads one spelling of a time: "2006-01-02 15:04:05" in UTC, with
// up to nine digits of a fraction. Through package time, that took a tenth of a read on SQLite.

// parseUTC returns false for any other text, also if that is a time.
func parseUTC(s string) (time.Time, bool) {
	const whole = len(time.DateTime)
	if len(s) < whole || s[4] != '-' || s[7] != '-' || s[10] != ' ' || s[13] != ':' || s[16] != ':' {
		return time.Time{}, false
	}
	year, month, day := number(s[:4]), number(s[5:7]), number(s[8:10])
	hour, minute, second, nanosecond := number(s[11:13]), number(s[14:16]), number(s[17:19]), 0
	if len(s) > whole {
		fraction := s[whole+1:]
		if s[whole] != '.' || fraction == "" || len(fraction) > 9 {
			return time.Time{}, false
		}
		nanosecond = number(fraction)
		for range 9 - len(fraction) {
			nanosecond *= 10
		}
	}
	if year|hour|minute|second|nanosecond < 0 || month < 1 || month > 12 || day < 1 || hour > 23 || minute > 59 || second > 59 {
		return time.Time{}, false
	}
	t := time.Date(year, time.Month(month), day, hour, minute, second, nanosecond, time.UTC)
	return t, day <= 28 || t.Day() == day
}

// number returns the value of some digits, or -1.
func number(digits string) (n int) {
	for i := range len(digits) {
		digit := digits[i] - '0'
		if digit > 9 {
			return -1
		}
		n = n*10 + int(digit)
	}
	return n
}
