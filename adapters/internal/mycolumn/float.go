package mycolumn

import (
	"database/sql/driver"
	"math"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

func (c numbers) floatCodec(single bool) (sqltable.Codec, bool) {
	if c.isExactNumber() {
		return c.floatAsDecimalCodec(single), true
	}
	codec, grid := sqltable.Plain(c.ref(), floatType, Encode), c.grid(single)
	codec.Fit = grid.fit
	if c.DataType == "double" && !grid.fixed {
		if single {
			c.compareAsSingle(&codec)
		}
		return codec, true
	}
	codec.Read = c.ref() + " + 0e0" // as text, the server gives a FLOAT in only six digits
	codec.Encode = func(v adapters.Value) driver.Value { return grid.store(v.Float()) }
	codec.Comparable, codec.Nearest = grid.keeps, grid.nearest
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		f, isFloat := stored.(float64)
		return adapters.Float(grid.show(f)), fit.Must(isFloat && grid.store(grid.show(f)) == f, fit.ErrRounded.Error())
	}
	return codec, c.isFloat()
}

// compareAsSingle compares a DOUBLE as a float32 field reads it: 0.1 and 0.10000000149011612 are then the same, and an update keeps either.
func (c numbers) compareAsSingle(codec *sqltable.Codec) {
	codec.Sort = sqltable.Side{Expr: cast(c.ref(), "FLOAT") + " + 0e0"}
	codec.Equal = []sqltable.Side{codec.Sort}
	codec.Same = func(operand string) string { return codec.Sort.Expr + " = " + operand }
	codec.Narrow = sqltable.NarrowToSingle(c.ref(), func(s *sqlconn.Statement, v adapters.Value) string { return bind(s, v.Float(), floatType) })
}

// grid is the floats that a column can hold, and the numbers that a field sees in them.
// A float64 sees a FLOAT's 0.10000000149 as 0.1, and the 1.1400000000000001 of a DOUBLE(7,2) as 1.14.
type grid struct {
	singleColumn, singleField bool
	// fixed means that the column rounds to so many places.
	fixed       bool
	places      int
	least, most float64
}

func (c numbers) grid(singleField bool) grid {
	g := grid{singleColumn: c.DataType == "float", singleField: singleField, fixed: strings.Contains(c.ColumnType, ","), places: c.Scale, most: math.MaxFloat64}
	if g.fixed {
		g.most = math.Pow10(c.Precision-c.Scale) - 1/math.Pow10(c.Scale)
	}
	if g.singleColumn {
		g.most = min(g.most, math.MaxFloat32)
	}
	if !c.isUnsigned() {
		g.least = -g.most
	}
	return g
}

// store returns what the column makes of a field's number, by the server's own arithmetic.
func (g grid) store(f float64) float64 {
	if g.fixed {
		if g.singleField && !g.singleColumn {
			f = sqltable.Shortest(f)
		}
		f = g.round(f)
	}
	if g.singleColumn {
		return float64(float32(min(max(f, -math.MaxFloat32), math.MaxFloat32)))
	}
	return f
}

func (g grid) round(f float64) float64 {
	scale := math.Pow10(g.places)
	return math.Floor(f) + math.RoundToEven((f-math.Floor(f))*scale)/scale
}

// show returns the field's number for a stored one.
func (g grid) show(f float64) float64 {
	switch {
	case g.singleColumn && !g.singleField:
		return sqltable.Shortest(f)
	case g.fixed && !g.singleColumn:
		f, _ = strconv.ParseFloat(strconv.FormatFloat(f, 'f', g.places, 64), 64) // it was just printed
		if g.singleField {
			return float64(float32(f))
		}
	}
	return f
}

func (g grid) nearest(v adapters.Value) (adapters.Value, bool) {
	near := g.show(g.store(min(max(v.Float(), g.least), g.most)))
	return adapters.Float(near), near < v.Float()
}

func (g grid) keeps(v adapters.Value) bool {
	near, _ := g.nearest(v)
	return near == v
}

func (g grid) fit(v adapters.Value) error {
	return fit.Must(g.keeps(v), "it would be rounded, or is out of range")
}
