package pgcolumn

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// modifierHeader is what the catalogue adds to a length or a precision.
const modifierHeader = 4

// fitSingle accepts a float64 that reads back the same from a real column, which is one that a real
// prints as. The server never prints a number that lies halfway between two reals.
func fitSingle(v adapters.Value) error {
	f := v.Float()
	single := float64(float32(f))
	mirror := f + (f - single)
	if sqltable.Shortest(single) != f || single != f && float64(float32(mirror)) == mirror {
		return fit.ErrRounded
	}
	return nil
}

func isDecimal(v adapters.Value) bool { return decimal.Valid(v.Text()) }

// serverDate matches a date as the server prints it, also outside the years 1 to 9999.
var serverDate = regexp.MustCompile(`^(?:-?infinity|(\d{4}|[1-9]\d{4,6})(-\d\d-\d\d)( BC)?)$`)

func fitDate(v adapters.Value) error {
	parts := serverDate.FindStringSubmatch(v.Text())
	if parts != nil && parts[1] != "" {
		year, _ := strconv.Atoi(parts[1])
		if parts[3] != "" {
			year = 1 - year
		}
		// The calendar repeats every 400 years.
		_, err := time.Parse(time.DateOnly, strconv.Itoa(2000+year%400)+parts[2])
		return fit.Must(err == nil && parts[1] != "0000", "there is no such day")
	}
	return fit.Must(parts != nil, "it is not written like "+time.DateOnly)
}

// fitTimeOfDay accepts a time that has its seconds and no zone, and is a multiple of step.
func fitTimeOfDay(step time.Duration) fit.Check {
	return func(v adapters.Value) error {
		whole, fraction, _ := strings.Cut(v.Text(), ".")
		if whole == "24:00:00" && strings.Trim(fraction, "0") == "" {
			return nil
		}
		t, err := time.Parse(time.TimeOnly, v.Text())
		if err != nil || t.Format(time.TimeOnly) != whole {
			return errors.New("it is not written like " + time.TimeOnly)
		}
		if !t.Truncate(step).Equal(t) {
			return fit.ErrRounded
		}
		return nil
	}
}

// fitFloatText accepts a number with no more digits than it takes to tell floats apart.
func fitFloatText(bits int) fit.Check {
	mostDigits := 17
	if bits == 32 {
		mostDigits = 9
	}
	return func(v adapters.Value) error {
		f, err := strconv.ParseFloat(v.Text(), bits)
		if err != nil {
			return fit.ErrRounded
		}
		// The server prints more digits than Go does for some floats.
		for precision := -1; precision < mostDigits; precision++ {
			if math.IsInf(f, 0) || decimal.Compare(v.Text(), strconv.FormatFloat(f, 'e', precision, bits)) == 0 {
				return nil
			}
		}
		return fit.ErrRounded
	}
}
