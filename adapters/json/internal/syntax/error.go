// Package syntax reads and lays out JSON text without decoding it, so that
// names, numbers and strings keep the spelling that their author gave them.
//
// [Check] and [Records] accept any input. All else expects text that one of
// them has accepted.
package syntax

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Error is a fault at an offset of some text.
type Error struct {
	// Kinds are the errors of package contracts that it matches. The first names it.
	Kinds  []error
	Offset int
	Cause  string
	// Place is set by the caller that knows which file the text is from.
	Place string
}

// Errorf returns an error of one kind.
func Errorf(kind error, offset int, format string, args ...any) *Error {
	return &Error{Kinds: []error{kind}, Offset: offset, Cause: fmt.Sprintf(format, args...)}
}

// Error gives the kind, the place and the cause.
func (e *Error) Error() string {
	if e.Place == "" {
		return fmt.Sprintf("%v: %s", e.Kinds[0], e.Cause)
	}
	return fmt.Sprintf("%v: %s: %s", e.Kinds[0], e.Place, e.Cause)
}

// Unwrap returns the kinds.
func (e *Error) Unwrap() []error { return e.Kinds }

// Position words an offset as an editor counts: lines and characters, from 1.
func Position(text string, offset int) string {
	before := text[:offset]
	line := 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexAny(before, "\r\n")+1:])
	return fmt.Sprintf("line %d, column %d", line, column)
}
