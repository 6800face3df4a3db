package adapters

import "crypto/rand"

// Token describes a collection's token column, and holds the rules for its values.
type Token struct {
	// Column is an index into Schema.Columns. Its kind is KindInt or KindText.
	Column int
	// Unset is what a stored token that is NULL, zero or empty reads as.
	Unset Value
	// Max is the integer after which the token wraps to 1.
	Max int64
}

// Read returns the token that a stored value stands for, which is never zero.
func (t *Token) Read(stored Value) Value {
	if stored.IsZero() {
		return t.Unset
	}
	return stored
}

// Next returns the token that follows a stored one. For text it is random. An
// integer grows by 1, except that NULL, -1 and Max are followed by 1.
func (t *Token) Next(stored Value) Value {
	if t.Unset.Kind() == KindText {
		return Text(rand.Text())
	}
	if n := stored.Int(); n != -1 && n < t.Max {
		return Int(n + 1)
	}
	return Int(1)
}
