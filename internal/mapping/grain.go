package mapping

import (
	"reflect"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
)

const day = 24 * time.Hour

// grain fits times and durations to one column. The zero grain leaves them as they are.
type grain struct {
	// step is the finest difference between two of the column's values, or zero while none is known.
	step *atomic.Int64
	// comparing means that the value is a filter's. It is not cut, since Lt and Gt would then be wrong.
	comparing bool
}

func (g grain) size() time.Duration {
	if g.step == nil {
		return 0
	}
	return time.Duration(g.step.Load())
}

// time cuts a time to the step. For a date, it is the day that the time shows in its own
// zone; but midnight in UTC is that day in any zone, because a date is read so.
func (g grain) time(t time.Time) time.Time {
	switch step := g.size(); {
	case step == day && !t.Truncate(day).Equal(t):
		year, month, date := t.Date()
		if startsDay := t.Add(-time.Nanosecond).Day() != date; startsDay || !g.comparing { // where the clocks skip midnight too
			return time.Date(year, month, date, 0, 0, 0, 0, time.UTC)
		}
	case step != 0 && !g.comparing:
		return t.Truncate(step)
	}
	return t
}

func timeEncoder(g grain) encoder {
	return func(place reflect.Value) (adapters.Value, error) { return timeValue(g.time(*timeIn(place))) }
}

func durationEncoder(g grain) encoder {
	if g.comparing {
		return encodeInt
	}
	return func(place reflect.Value) (adapters.Value, error) {
		return adapters.Int(int64(time.Duration(place.Int()).Truncate(g.size()))), nil
	}
}

// listEncoder returns a codec's grained for a slice or an array, whose JSON whole encodes.
// It is nil unless the innermost elements are times or durations.
func listEncoder(t reflect.Type, whole encoder) func(grain) encoder {
	inner := pointee(t.Elem())
	for range maxDimensions {
		if inner.Kind() == reflect.Slice || inner.Kind() == reflect.Array {
			inner = pointee(inner.Elem())
		}
	}
	if inner != durationType && inner.Kind() != reflect.Struct {
		return nil
	}
	element, err := codecFor(t.Elem())
	if err != nil || element.grained == nil {
		return nil
	}
	return func(g grain) encoder {
		cut := element
		cut.encode = element.grained(g)
		l := list{t, cut}
		return func(place reflect.Value) (adapters.Value, error) {
			if g.size() == 0 || place.Len() == 0 {
				return whole(place)
			}
			values, err := l.values(place)
			if err != nil {
				return adapters.Value{}, insideJSON(err)
			}
			return l.join(values)
		}
	}
}

// giveGrain makes a field of a collection's own mapping follow its column's step.
func (f *field) giveGrain() {
	if f.grained != nil {
		f.grain = grain{step: new(atomic.Int64)}
		f.encode = f.grained(f.grain)
	}
}

// operandEncoder returns the encoder of a filter's value that has a codec.
func (f *field) operandEncoder(c *codec) encoder {
	if c.grained == nil || f.grain.size() != day {
		return c.encode
	}
	return c.grained(grain{step: f.grain.step, comparing: true})
}
