package adapters

import (
	"crypto/rand"
	"time"
)

// Token describes a collection's token column, and holds the rules for its values.
type Token struct {
	// Column is an index into Schema.Columns. Its kind is KindInt, KindText or KindTime.
	Column int
	// Unset is what a stored token that is NULL, zero or empty reads as.
	Unset Value
	// Max is the integer after which the token wraps to 1.
	Max int64
}

var zeroTime = Time(time.Time{})

// IsZero reports whether a value is NULL, or what a token's field holds before it is set.
func (*Token) IsZero(v Value) bool { return v.IsZero() || v == zeroTime }

// Read returns the token that a stored value stands for, which is never zero.
func (t *Token) Read(stored Value) Value {
	if t.IsZero(stored) {
		return t.Unset
	}
	return stored
}

// Next returns the token that follows a stored one. For text it is random. An
// integer grows by 1, except that NULL, -1 and Max are followed by 1. A time is as NextTime gives it, to the microsecond.
func (t *Token) Next(stored Value) Value {
	switch t.Unset.Kind() {
	case KindText:
		return Text(rand.Text())
	case KindTime:
		return t.NextTime(stored, time.Now(), time.Microsecond)
	default:
	}
	if n := stored.Int(); n != -1 && n < t.Max {
		return Int(n + 1)
	}
	return Int(1)
}

// NextTime returns the time token that follows a stored one, in a column that keeps times to
// a step. It is now, or one step after the stored token if that is later and within the year 9999.
func (*Token) NextTime(stored Value, now time.Time, step time.Duration) Value {
	next := stored.Time().Truncate(step).Add(step)
	if now = now.Truncate(step); next.Before(now) || next.Year() > 9999 {
		next = now
	}
	return Time(next)
}
