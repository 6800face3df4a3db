package postgres

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// A fit says why a column cannot hold a value. The server would round some such
// values, or cut them, and refuse others without naming the column.
type fit = func(adapters.Value) error

// modifierHeader is what the catalogue adds to a length or a precision.
const modifierHeader = 4

var (
	errRounded     = errors.New("it would be rounded")
	decimalPattern = regexp.MustCompile(`^[+-]?(\d*)\.?(\d*)(?:[eE]([+-]?\d{1,3}))?$`)
)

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
	return must(sqltable.IsText(v.Text()), "the bytes are not text")
}

func fitJSON(v adapters.Value) error { return must(json.Valid([]byte(v.Text())), "it is not JSON") }

func fitUUID(v adapters.Value) error {
	return must(sqltable.IsUUID(v.Text()), "it is not a UUID in lower case with hyphens")
}

func fitUnpadded(v adapters.Value) error {
	return must(!strings.HasSuffix(v.Text(), " "), "trailing spaces would be lost")
}

func (c *column) fitLabel(v adapters.Value) error {
	return must(slices.Contains(c.labels, v.Text()), "it is none of the enum's labels")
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

func (c *column) fitLength() fit {
	if c.modifier < modifierHeader {
		return nil
	}
	return func(v adapters.Value) error {
		if n := utf8.RuneCountInString(v.Text()); n > c.modifier-modifierHeader {
			return fmt.Errorf("it has %d characters", n)
		}
		return nil
	}
}

// digits returns how many places a decimal needs before its point and after.
// Either may be negative: 1200 needs 4 and -2. Zero needs no place at all.
func digits(decimal string) (before, after int, ok bool) {
	parts := decimalPattern.FindStringSubmatch(decimal)
	if parts == nil || parts[1]+parts[2] == "" {
		return 0, 0, false
	}
	exponent, _ := strconv.Atoi(parts[3]) // 0 if there is none
	significant := strings.TrimLeft(parts[1]+parts[2], "0")
	if significant == "" {
		return math.MinInt, math.MinInt, true
	}
	before = len(significant) - len(parts[2]) + exponent
	return before, len(strings.TrimRight(significant, "0")) - before, true
}

func isDecimal(v adapters.Value) bool {
	_, _, ok := digits(v.Text())
	return ok
}

// fitDecimal checks a decimal against a numeric or an integer column.
func (c *column) fitDecimal(decimal string) error {
	before, after, ok := digits(decimal)
	if limit, isInteger := integerLimits[c.name]; isInteger {
		n, err := strconv.ParseInt(decimal, 10, 64)
		if err != nil || strconv.FormatInt(n, 10) != decimal {
			return errors.New("it is not a plain integer")
		}
		return fitRange(-limit-1, limit)(adapters.Int(n))
	}
	if !ok || c.modifier < modifierHeader {
		return must(ok, "it is not a decimal number")
	}
	packed := c.modifier - modifierHeader
	precision, scale := packed>>16, (packed&0x7ff^0x400)-0x400 // the scale is signed, in 11 bits
	if after > scale {
		return fmt.Errorf("%s would be rounded", decimal)
	}
	return must(before <= precision-scale, decimal+" is too large")
}
