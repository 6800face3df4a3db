package sqlitedialect

import (
	"database/sql/driver"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// timeSpelling is one way to store times. The zero one is the canonical spelling.
type timeSpelling struct {
	// A number counts in unit, or in days if it is Julian, or else in seconds with a fraction.
	unit             time.Duration
	julian, fraction bool
	// A text is the time at offset in layout, then suffix.
	layout, suffix string
	offset         int
}

// timeText splits a text into the T or space, the seconds, their fraction, and the zone.
var timeText = regexp.MustCompile(`^\d{4}-\d\d-\d\d([T ])\d\d:\d\d(:\d\d(\.\d+)?)?(.*?)( m=.*)?$`)

var errMisread = errors.New("in the column's spelling, it would be read as another time")

// timeSpelling returns the spelling that most samples have. It is false if none is a time,
// or if a key could be stored twice: its samples differ, or follow a local clock.
func (c *column) timeSpelling() (best timeSpelling, ok bool) {
	switch {
	case len(c.samples) > 0:
	case c.declared == "DATE":
		return timeSpelling{layout: time.DateOnly}, true
	case c.affinity == integer:
		return timeSpelling{unit: time.Second}, true
	default:
		return timeSpelling{julian: c.affinity == floating}, true
	}
	most, tried := -1, map[timeSpelling]bool{}
	for _, stored := range c.samples {
		for _, s := range c.spellingsOf(stored) {
			if tried[s] {
				continue
			}
			tried[s] = true
			n := c.spelt(s)
			if n == len(c.samples) {
				return s, !c.key || s.offset == 0
			}
			if n > most {
				best, most = s, n
			}
		}
	}
	return best, most >= 0 && !c.key
}

// spelt counts the samples that a spelling would write as they are.
func (c *column) spelt(s timeSpelling) (n int) {
	for _, stored := range c.samples {
		t, ok := storedTime(stored)
		if c.key {
			t = t.Truncate(time.Microsecond) // as it will be written
		}
		if ok && sameValue(s.spell(t), stored) {
			n++
		}
	}
	return n
}

// spellingsOf returns the spellings that a stored time may be in.
func (c *column) spellingsOf(stored driver.Value) []timeSpelling {
	t, ok := storedTime(stored)
	if !ok {
		return nil
	}
	switch stored := stored.(type) {
	case int64:
		return []timeSpelling{{unit: unixUnit(stored)}}
	case float64:
		return []timeSpelling{{julian: isJulian(stored), fraction: !isJulian(stored)}}
	case string:
		if len(stored) == len(time.DateOnly) {
			return []timeSpelling{{layout: time.DateOnly}}
		}
		if parts := timeText.FindStringSubmatch(stored); parts != nil {
			_, offset := t.Zone()
			in := func(seconds string) timeSpelling {
				return timeSpelling{layout: time.DateOnly + parts[1] + "15:04" + seconds, suffix: parts[4], offset: offset}
			}
			trimmed := in(":05.999999999")
			if parts[1] == " " && parts[4] == "" {
				trimmed = timeSpelling{}
			}
			if parts[3] == "" {
				return []timeSpelling{trimmed}
			}
			return []timeSpelling{trimmed, in(":05." + strings.Repeat("0", len(parts[3])-1))}
		}
	}
	return []timeSpelling{{}}
}

func (s timeSpelling) spell(t time.Time) driver.Value {
	switch {
	case s.unit > 0:
		return t.UnixMicro() / s.unit.Microseconds()
	case s.julian:
		return julianDay(t)
	case s.fraction:
		return float64(t.UnixMicro()) / 1e6
	case s.layout == "":
		return FormatTime(adapters.Time(t))
	}
	// A text has room for more than its layout, so nothing need be cut.
	layout := s.layout
	if layout == time.DateOnly && !t.Equal(t.Truncate(24*time.Hour)) {
		return FormatTime(adapters.Time(t))
	}
	if head, zeros, fixed := strings.Cut(layout, ".0"); fixed && len(zeros)+1 < len(strings.TrimPrefix(t.Format(".999999999"), ".")) {
		layout = head + ".000000"
	}
	return t.In(time.FixedZone("", s.offset)).Format(layout) + s.suffix
}

// timeStep returns the finest difference between two times in the column, or zero if it keeps microseconds.
func (c *column) timeStep(s timeSpelling) time.Duration {
	switch {
	case s.julian:
		return time.Millisecond
	case s.layout == time.DateOnly && c.declared == "DATE":
		return sqltable.Day
	case s.unit > time.Microsecond:
		return s.unit
	}
	return 0
}

// fitTime returns the test that a time reads back from a column as it is written.
func (c *column) fitTime(s timeSpelling) func(adapters.Value) error {
	whole := sqltable.FitTime(max(c.timeStep(s), time.Microsecond))
	return func(v adapters.Value) error {
		if err := whole(v); err != nil {
			return err
		}
		stored := s.spell(v.Time())
		if f, ok := stored.(float64); ok && sqltable.Whole(f) && (c.affinity == numeric || c.affinity == integer) {
			stored = int64(f) // as SQLite will
		}
		if t, ok := storedTime(stored); !ok || !t.Equal(v.Time()) {
			return errMisread
		}
		return nil
	}
}
