package pgcolumn

import (
	"database/sql"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// losslessTypes keep the whole of any text that they accept.
var losslessTypes = []string{
	"bytea", "json", "jsonb", "xml", "ltree", "hstore",
	"_text", "_citext", "_bool", "_int2", "_int4", "_int8", "_uuid", "_bytea", "_json", "_jsonb",
}

func (c *Column) isArray() bool { return strings.HasPrefix(c.Type, "_") }

// keepsText reports whether a value that the column would round or cut is
// known by its text. Every type has a text form, but most drop in silence what
// they have no room for.
func (c *Column) keepsText() bool {
	_, known := c.fitSpelling()
	return known || c.isText() || c.Labels != nil || integerLimits[c.Type] != 0 || slices.Contains([]string{"uuid", "numeric", "inet"}, c.Type)
}

// fitSpelling returns the check, if any is needed, for a type that is compared as text.
func (c *Column) fitSpelling() (check fit, known bool) {
	switch c.Type {
	case "name":
		return func(v adapters.Value) error { return must(len(v.Text()) <= sqltable.MaxName, "it would be cut") }, true
	case "date":
		return fitLayout(time.DateOnly, 0), true
	case "time":
		return fitLayout(time.TimeOnly+".999999", c.timeStep()), true
	case "cidr":
		return fitCIDR, true
	case "_varchar":
		return fitElements(c.fitLength()), true
	case "_numeric":
		return fitElements(func(v adapters.Value) error { return c.fitDecimal(v.Text()) }), true
	case "_float4":
		return fitElements(fitFloatText(32)), true
	case "_float8":
		return fitElements(fitFloatText(64)), true
	}
	return nil, c.EnumArray || slices.Contains(losslessTypes, c.Type)
}

// timeStep is the finest difference between two of the column's times.
func (c *Column) timeStep() time.Duration {
	const finest = 6
	if c.Modifier < 0 {
		return time.Microsecond
	}
	return time.Duration(math.Pow10(finest-c.Modifier)) * time.Microsecond
}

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

func fitElements(check fit) fit {
	if check == nil {
		return nil
	}
	return func(v adapters.Value) error {
		elements, ok := pgtext.ParseArray(v.Text())
		if !ok || slices.Contains(elements, sql.NullString{}) {
			return errors.New("it is not an array of one dimension without NULL")
		}
		for _, element := range elements {
			if err := check(adapters.Text(element.String)); err != nil {
				return err
			}
		}
		return nil
	}
}
