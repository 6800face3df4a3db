package pgcolumn

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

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

func (c *Column) fitLabel(v adapters.Value) error {
	return must(slices.Contains(c.Labels, v.Text()), "it is none of the enum's labels")
}

func fitRange(least, most int64) fit {
	return func(v adapters.Value) error {
		if v.Int() < least || v.Int() > most {
			return fmt.Errorf("%d is not from %d to %d", v.Int(), least, most)
		}
		return nil
	}
}

// fitSingle accepts a double that a real prints as, and so reads back the same.
// The server never prints one that lies halfway between two reals.
func fitSingle(v adapters.Value) error {
	f := v.Float()
	single := float64(float32(f))
	mirror := f + (f - single)
	if sqltable.Shortest(single) != f || single != f && float64(float32(mirror)) == mirror {
		return errRounded
	}
	return nil
}

func (c *Column) fitLength() fit {
	if c.Modifier < modifierHeader {
		return nil
	}
	return func(v adapters.Value) error {
		if n := c.Encoding.length(v.Text()); n > c.Modifier-modifierHeader {
			return fmt.Errorf("it has %d characters", n)
		}
		return nil
	}
}

func isDecimal(v adapters.Value) bool { return decimal.Valid(v.Text()) }

// fitDecimal checks a decimal against a numeric or an integer column.
func (c *Column) fitDecimal(text string) error {
	if limit, isInteger := integerLimits[c.Type]; isInteger {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || strconv.FormatInt(n, 10) != text {
			return errors.New("it is not a plain integer")
		}
		return fitRange(-limit-1, limit)(adapters.Int(n))
	}
	number, ok := decimal.Parse(text)
	if !ok || number.IsZero() {
		return must(ok, "it is not a decimal number")
	}
	if !number.IsFinite() {
		return must(c.Modifier < modifierHeader || text == "NaN", "it is infinite")
	}
	mostBefore, mostAfter := int64(decimal.MaxBefore), int64(decimal.MaxAfter)
	if c.Modifier >= modifierHeader {
		packed := int64(c.Modifier - modifierHeader)
		mostAfter = (packed&0x7ff ^ 0x400) - 0x400 // the scale is signed, in 11 bits
		mostBefore = packed>>16 - mostAfter
	}
	before, after := number.Places()
	if after > mostAfter {
		return fmt.Errorf("%.100s would be rounded", text)
	}
	if before > mostBefore {
		return fmt.Errorf("%.100s is too large", text)
	}
	return nil
}
