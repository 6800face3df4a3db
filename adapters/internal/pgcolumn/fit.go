package pgcolumn

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/plaintext"
)

// A fit says why a column cannot hold a value. The server would round some such
// values, or cut them, and refuse others without naming the column.
type fit = func(adapters.Value) error

// modifierHeader is what the catalogue adds to a length or a precision.
const modifierHeader = 4

var errRounded = errors.New("it would be rounded")

// all combines the checks that are not nil.
func all(checks ...fit) fit {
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

func fits(check fit) func(adapters.Value) bool {
	return func(v adapters.Value) bool { return check(v) == nil }
}

func must(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return errors.New(otherwise)
}

func fitText(v adapters.Value) error {
	return must(plaintext.Valid(v.Text()), "the bytes are not text")
}

func fitJSON(v adapters.Value) error { return must(json.Valid([]byte(v.Text())), "it is not JSON") }

func fitUUID(v adapters.Value) error {
	return must(sqltable.IsUUID(v.Text()), "it is not a UUID in lower case with hyphens")
}

func fitUnpadded(v adapters.Value) error {
	return must(!strings.HasSuffix(v.Text(), " "), "trailing spaces would be lost")
}

func fitRange(least, most int64) fit {
	return func(v adapters.Value) error {
		if v.Int() < least || v.Int() > most {
			return fmt.Errorf("%d is not from %d to %d", v.Int(), least, most)
		}
		return nil
	}
}

// fitSingle accepts a float64 that reads back the same from a real column, which is one that a real
// prints as. The server never prints a number that lies halfway between two reals.
func fitSingle(v adapters.Value) error {
	f := v.Float()
	single := float64(float32(f))
	mirror := f + (f - single)
	if sqltable.Shortest(single) != f || single != f && float64(float32(mirror)) == mirror {
		return errRounded
	}
	return nil
}

func isDecimal(v adapters.Value) bool { return decimal.Valid(v.Text()) }

// fitLayout accepts a date or a time that is written as the server prints it, and is a multiple of step.
func fitLayout(layout string, step time.Duration) fit {
	return func(v adapters.Value) error {
		t, err := time.Parse(layout, v.Text())
		if err != nil || t.Format(layout) != v.Text() {
			return errors.New("it is not written like " + layout)
		}
		if !t.Truncate(step).Equal(t) {
			return errRounded
		}
		return nil
	}
}

func fitFloatText(bits int) fit {
	return func(v adapters.Value) error {
		f, err := strconv.ParseFloat(v.Text(), bits)
		if err != nil || strconv.FormatFloat(f, 'f', -1, bits) != v.Text() && strconv.FormatFloat(f, 'g', -1, bits) != v.Text() {
			return errRounded
		}
		return nil
	}
}
