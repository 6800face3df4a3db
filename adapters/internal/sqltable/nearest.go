package sqltable

import (
	"math"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/query"
)

// restated returns an ordering against a value that Comparable refuses, as one against its Nearest.
func (c *Codec) restated(op query.Op, v adapters.Value) (query.Op, adapters.Value) {
	near, below := c.Nearest(v)
	if near == v {
		return op, v
	}
	less, greater := query.OpLt, query.OpGe
	if below {
		less, greater = query.OpLe, query.OpGt
	}
	if op == query.OpLt || op == query.OpLe {
		return less, near
	}
	return greater, near
}

// NearestDuration returns the [Codec.Nearest] of a column that keeps durations to a step, up to a limit on both sides of zero.
func NearestDuration(step, limit time.Duration) func(adapters.Value) (adapters.Value, bool) {
	return func(v adapters.Value) (adapters.Value, bool) {
		d := time.Duration(v.Int())
		return adapters.Int(int64(min(max(d, -limit), limit).Truncate(step))), d > 0
	}
}

// NarrowToSingle returns the [Codec.Narrow] of a column that is compared in single precision, though it is wider.
// It tests the bare column against the next float32 outside the range.
func NarrowToSingle(ref string, bind func(s *sqlconn.Statement, v adapters.Value) string) func(*sqlconn.Statement, adapters.Value, bool) string {
	return func(s *sqlconn.Statement, v adapters.Value, up bool) string {
		operator, away := " <= ", float32(math.MaxFloat32)
		if up {
			operator, away = " >= ", -away
		}
		bound := math.Nextafter32(float32(v.Float()), away)
		if bound == away {
			return ref + " IS NOT NULL"
		}
		return ref + operator + bind(s, adapters.Float(float64(bound)))
	}
}
