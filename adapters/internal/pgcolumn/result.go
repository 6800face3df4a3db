package pgcolumn

import (
	"database/sql/driver"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// clockLayouts spell what a driver gives as a time, but is only a part of one.
var clockLayouts = map[string]string{"DATE": time.DateOnly, "TIME": "15:04:05.999999", "TIMETZ": "15:04:05.999999-07", "TIMESTAMP": "2006-01-02 15:04:05.999999"}

// ReadResult converts a value of an application's own query, which is not NULL, for a field. No expression of
// a codec's has read it, so it is in the server's own form. typeName is in upper case, and empty for a type of the database's own.
func ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error) {
	switch value := stored.(type) {
	case time.Time:
		if typeName == "TIME" {
			text := value.Format(clockLayouts[typeName])
			if value.Day() == 2 { // which is how a driver gives the end of the day
				text = "24:00:00"
			}
			return readText(field, typeName, text)
		}
		if layout, partial := clockLayouts[typeName]; partial && field.Kind == adapters.KindText {
			stored = value.Format(layout)
		}
	case []byte:
		if typeName != "BYTEA" {
			return readText(field, typeName, string(value))
		}
	case string:
		return readText(field, typeName, value)
	}
	return sqltable.ReadResult(field, stored)
}

func readText(field *adapters.Column, typeName, text string) (adapters.Value, error) {
	switch element, isArray := strings.CutPrefix(typeName, "_"); {
	case field.Elements != nil && (isArray || typeName == "" && strings.HasPrefix(text, "{")):
		return readArray(field.Elements, element, text)
	case field.Duration && typeName == "INTERVAL":
		return readInterval(text)
	case typeName == "TIME" && (field.Duration || field.Kind == adapters.KindTime):
		return readClock(field, text)
	case field.MAC && (strings.HasPrefix(typeName, "MACADDR") || typeName == ""): // lib/pq has no name for macaddr8
		return readMAC(text)
	case typeName == "BPCHAR":
		text = strings.TrimRight(text, " ")
	case field.Prefix && typeName == "INET":
		if addr, err := netip.ParseAddr(text); err == nil {
			text = netip.PrefixFrom(addr, addr.BitLen()).String()
		}
	case (field.Address && !field.Prefix || field.IP) && typeName == "CIDR":
		if prefix, err := netip.ParsePrefix(text); err == nil && prefix.IsSingleIP() {
			text = prefix.Addr().String()
		}
	}
	return sqltable.ReadResult(field, text)
}

// readArray reads an array's literal, in which each dimension is a level of the slice.
func readArray(elements *adapters.Elements, typeName, text string) (adapters.Value, error) {
	var values []adapters.Value
	if inner := pgtext.InnerArrays(text); inner != nil && elements.Elements != nil {
		for _, text := range inner {
			v, err := readArray(elements.Elements, typeName, text)
			if err != nil {
				return v, err
			}
			values = append(values, v)
		}
		return elements.Join(values)
	}
	parts, ok := pgtext.ParseArray(text)
	if !ok {
		return adapters.Value{}, fmt.Errorf("it holds %.60q, which has other dimensions, or subscripts that do not start at 1", text)
	}
	values = make([]adapters.Value, len(parts))
	for i, part := range parts {
		var stored driver.Value = part.String
		var err error
		if typeName == "BYTEA" {
			stored, err = hex.DecodeString(strings.TrimPrefix(part.String, `\x`))
		}
		if part.Valid && err == nil {
			values[i], err = ReadResult(&elements.Column, typeName, stored)
		}
		if err != nil {
			return adapters.Value{}, fmt.Errorf("element %d: %w", i, err)
		}
	}
	return elements.Join(values)
}

// intervalText is the server's default spelling of an interval without months: its days, and then its hours, minutes and seconds.
var intervalText = regexp.MustCompile(`^(?:([+-]?\d+) days? ?)?(?:([+-]?\d+):(\d\d):(\d\d(?:\.\d+)?))?$`)

var errNoDuration = errors.New("the interval has months, is over 292 years, or is in an IntervalStyle other than the default")

func readInterval(text string) (adapters.Value, error) {
	parts := intervalText.FindStringSubmatch(text)
	if parts == nil {
		return adapters.Value{}, errNoDuration
	}
	var clock time.Duration
	var err error
	if parts[2] != "" {
		clock, err = time.ParseDuration(parts[2] + "h" + parts[3] + "m" + parts[4] + "s")
	}
	days, _ := strconv.ParseInt(parts[1], 10, 64) // zero if there are none
	if err != nil || math.Abs(float64(days)*float64(sqltable.Day)+float64(clock)) >= math.MaxInt64 {
		return adapters.Value{}, errNoDuration
	}
	return adapters.Int(days*int64(sqltable.Day) + int64(clock)), nil
}
