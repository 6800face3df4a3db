package record

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
)

// A time is a date, then perhaps a clock and a zone. Only a date that starts
// with its year or names its month has one meaning, and only a zone that is an
// offset or UTC: CST is in both Chicago and Shanghai.
var (
	timePattern = regexp.MustCompile(`^(.+?)(?:(?:T|,? )(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?)` +
		` ?(?:Z|UTC|GMT|(?:UTC|GMT)?([+-]\d\d(?::?\d\d)?)(?: [A-Z]{3,5}| [+-]\d{2,4})?)?)?$`)
	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2, 2006", "January 2, 2006", "Mon, 2 Jan 2006",
	}
	clockLayouts  = []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM"}
	offsetLayouts = []string{"-07:00", "-0700", "-07"}
)

func decodeTime(text string) (adapters.Value, error) {
	t, err := time.Parse(time.RFC3339, text)
	ok := err == nil
	if !ok {
		t, ok = parseLoosely(text)
	}
	if year := t.UTC().Year(); !ok || year < 1 || year > 9999 {
		return adapters.Value{}, fmt.Errorf(
			"found %.40q, which is no time or an ambiguous one; write it as 2006-01-31 or 2006-01-31T15:04:05Z", text)
	}
	return adapters.Time(t), nil
}

// parseLoosely reads the usual spellings of a time. One without a zone is in UTC.
func parseLoosely(text string) (time.Time, bool) {
	const longest = 100
	if len(text) > longest {
		return time.Time{}, false
	}
	parts := timePattern.FindStringSubmatch(strings.ToUpper(strings.Join(strings.Fields(text), " ")))
	if parts == nil {
		return time.Time{}, false
	}
	date, dateOK := parsePart(dateLayouts, parts[1])
	clock, clockOK := parsePart(clockLayouts, strings.ReplaceAll(parts[2], " ", ""))
	zone, zoneOK := parsePart(offsetLayouts, parts[3])
	_, offset := zone.Zone()
	t := time.Date(date.Year(), date.Month(), date.Day(),
		clock.Hour(), clock.Minute(), clock.Second()-offset, clock.Nanosecond(), time.UTC)
	return t, dateOK && clockOK && zoneOK
}

// parsePart tries each layout. A part that is left out is the zero time.
func parsePart(layouts []string, part string) (time.Time, bool) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout, part); err == nil {
			return t, true
		}
	}
	return time.Time{}, part == ""
}
