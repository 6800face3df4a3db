// Package fit holds the checks, common to SQL databases, that say why a column cannot hold a value.
// A server would round some such values, or cut them, and refuse others without naming the column.
package fit

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/plaintext"
)

// Check is a [sqltable.Codec.Fit].
type Check = func(adapters.Value) error

// ErrRounded is the reason for a number or a time that is finer than its column.
var ErrRounded = errors.New("it would be rounded")

// All combines the checks that are not nil.
func All(checks ...Check) Check {
	return func(v adapters.Value) error {
		for _, check := range checks {
			if check == nil {
				continue
			}
			if err := check(v); err != nil {
				return err
			}
		}
		return nil
	}
}

// Passes makes a [sqltable.Codec.Comparable] of a check.
func Passes(check Check) func(adapters.Value) bool {
	return func(v adapters.Value) bool { return check(v) == nil }
}

// Must returns a reason unless something holds.
func Must(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}

// Text accepts bytes that are text.
func Text(v adapters.Value) error { return Must(plaintext.Valid(v.Text()), "the bytes are not text") }

// JSON accepts one JSON value.
func JSON(v adapters.Value) error { return Must(json.Valid([]byte(v.Text())), "it is not JSON") }

// UUID accepts a UUID in its canonical spelling.
func UUID(v adapters.Value) error {
	return Must(sqltable.IsUUID(v.Text()), "it is not a UUID in lower case with hyphens")
}

// Unpadded accepts text that does not end in a space.
func Unpadded(v adapters.Value) error {
	return Must(!strings.HasSuffix(v.Text(), " "), "trailing spaces would be lost")
}

// Range accepts the integers from least to most.
func Range(least, most int64) Check {
	return func(v adapters.Value) error {
		if v.Int() < least || v.Int() > most {
			return fmt.Errorf("%d is not from %d to %d", v.Int(), least, most)
		}
		return nil
	}
}

// Label accepts the labels of an enum.
func Label(labels []string) Check {
	return func(v adapters.Value) error {
		if slices.Contains(labels, v.Text()) {
			return nil
		}
		return fmt.Errorf("%.63q is none of the enum's labels (%.200s)", v.Text(), strings.Join(labels, ", "))
	}
}

// Places accepts the text of a finite number that needs no more than so many digits before its point and after.
func Places(text string, mostBefore, mostAfter int64) error {
	number, ok := decimal.Parse(text)
	switch before, after := number.Places(); {
	case !ok || !number.IsFinite():
		return errors.New("it is not a decimal number")
	case number.IsZero():
	case after > mostAfter:
		return fmt.Errorf("%.100s would be rounded", text)
	case before > mostBefore:
		return fmt.Errorf("%.100s is too large", text)
	}
	return nil
}
