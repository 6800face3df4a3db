package sqltable

import (
	"database/sql/driver"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/plaintext"
)

// Decode converts a row into the start of a record.
func (t *Table) Decode(row []driver.Value, record adapters.Record) (err error) {
	for i, stored := range row {
		if record[i], err = t.Columns[i].Decode(stored); err != nil {
			if i >= t.Schema.KeyColumns {
				err = fmt.Errorf("%w, in the row with key %v", err, t.Schema.Key(record))
			}
			return err
		}
		if i < t.Schema.KeyColumns && t.Columns[i].Field.Decimal && !record[i].IsNull() {
			record[i] = adapters.Text(decimal.Canonical(record[i].Text()))
		}
	}
	return nil
}

// DecodeToken returns the token of a row that ends with it, as stored. It is NULL for a type without one.
func (t *Table) DecodeToken(row []driver.Value) (adapters.Value, error) {
	if t.Schema.Token == nil {
		return adapters.Value{}, nil
	}
	return t.Token().Decode(row[len(row)-1])
}

// Decode converts what the driver has read. It fails if something would be lost,
// or if the value is in a form that a filter or a key would not find.
func (c *Column) Decode(stored driver.Value) (adapters.Value, error) {
	if c.Parse != nil && stored != nil {
		v, err := c.Parse(stored)
		if err != nil {
			err = c.misfit(stored, "cannot hold: "+err.Error())
		}
		return v, err
	}
	switch v, ok := c.parse(stored); {
	case !ok:
		return v, c.misfit(stored, "cannot hold exactly")
	case c.Forms != nil && !c.Forms.Finds(c, stored, v):
		return v, c.misfit(stored, "spells another way, so no filter or key would find it")
	default:
		return v, nil
	}
}

// misfit words the fault of a stored value. The fault is a phrase that follows the field's name.
func (c *Column) misfit(stored driver.Value, fault string) error {
	form := ""
	if b, isBytes := stored.([]byte); isBytes {
		if stored = string(b); c.Forms != nil {
			form = "the blob "
		}
	}
	return fmt.Errorf("%w: column %q holds %s%.60q, which field %s (%s) %s",
		contracts.ErrSchema, c.Stored.Name, form, fmt.Sprint(stored), c.Field.Field, c.Field.Kind, fault)
}

// Misses reports whether a stored value can be read, but equality would not find it. The column must have Forms.
func (c *Column) Misses(stored driver.Value) bool {
	v, ok := c.parse(stored)
	return ok && !c.Forms.Finds(c, stored, v)
}

func (c *Column) parse(stored driver.Value) (adapters.Value, bool) {
	if c.Field.Kind == adapters.KindTime && c.Forms != nil {
		switch stored.(type) {
		case int64, float64:
			t, ok := c.Forms.Time(stored)
			return adapters.Time(t), ok
		}
	}
	switch stored := stored.(type) {
	case int64:
		return c.fromInt(stored)
	case string:
		if c.Field.IP {
			return fromIP(stored)
		}
		return c.fromText(stored)
	case []byte:
		return c.fromBytes(stored)
	case float64:
		return c.fromFloat(stored)
	case bool:
		return adapters.Bool(stored), c.Field.Kind == adapters.KindBool
	case time.Time:
		return c.fromTime(stored)
	}
	return adapters.Value{}, stored == nil
}

func (c *Column) fromInt(n int64) (adapters.Value, bool) {
	switch c.Field.Kind {
	case adapters.KindInt:
		return adapters.Int(n), true
	case adapters.KindBool:
		return adapters.Bool(n == 1), n == 0 || n == 1
	case adapters.KindFloat:
		f := float64(n)
		v, ok := c.fromFloat(f)
		return v, ok && f < math.MaxInt64 && int64(f) == n
	default:
		return c.fromText(strconv.FormatInt(n, 10))
	}
}

func (c *Column) fromFloat(f float64) (adapters.Value, bool) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return adapters.Value{}, false
	}
	switch c.Field.Kind {
	case adapters.KindFloat:
		if !c.Single {
			return adapters.Float(f), true
		}
		single := float64(float32(f))
		if single != f && Shortest(single) != f {
			// Rounding twice, from the decimal to f and on, can miss the float32 by one step.
			single, _ = strconv.ParseFloat(strconv.FormatFloat(f, 'g', -1, 64), 32)
		}
		return adapters.Float(single), single == f || Shortest(single) == f
	case adapters.KindInt, adapters.KindBool:
		v, ok := c.fromInt(int64(f))
		return v, ok && Whole(f)
	default:
		return c.fromText(strconv.FormatFloat(f, 'f', -1, 64))
	}
}

func (c *Column) fromTime(t time.Time) (adapters.Value, bool) {
	return adapters.Time(t), c.Field.Kind == adapters.KindTime && TimeInRange(t)
}

func (c *Column) fromBytes(b []byte) (adapters.Value, bool) {
	switch {
	case c.Field.Kind == adapters.KindBytes:
		return adapters.Bytes(b), true
	case c.Field.Kind == adapters.KindUUID && len(b) == len(uuid.UUID{}):
		return adapters.UUID(uuid.UUID(b).String()), true
	}
	return c.fromText(string(b))
}

func (c *Column) fromText(s string) (adapters.Value, bool) {
	if c.Field.Kind == adapters.KindBool {
		if b, err := strconv.ParseBool(s); err == nil {
			return adapters.Bool(b), true
		}
	}
	switch c.Field.Kind {
	case adapters.KindText:
		return adapters.Text(s), plaintext.Valid(s)
	case adapters.KindBytes:
		return adapters.Bytes([]byte(s)), true
	case adapters.KindJSON:
		return adapters.JSON(s), true
	case adapters.KindUUID:
		if IsUUID(s) {
			return adapters.UUID(s), true
		}
		id, err := uuid.Parse(s)
		return adapters.UUID(id.String()), err == nil && c.Forms != nil
	case adapters.KindTime:
		t, parsed := ParseTime(s)
		v, ok := c.fromTime(t)
		return v, ok && parsed
	case adapters.KindFloat:
		f, err := strconv.ParseFloat(s, 64)
		v, ok := c.fromFloat(f)
		return v, ok && err == nil && sameNumber(s, f)
	default:
		whole, fraction, _ := strings.Cut(s, ".")
		n, err := strconv.ParseInt(whole, 10, 64)
		v, ok := c.fromInt(n)
		return v, ok && err == nil && strings.Trim(fraction, "0") == ""
	}
}

// Shortest returns the number that a float32 prints as: 0.1, and not 0.10000000149.
func Shortest(single float64) float64 {
	f, _ := strconv.ParseFloat(strconv.FormatFloat(single, 'g', -1, 32), 64) // it was just printed
	return f
}

// Whole reports whether a float is an int64.
func Whole(f float64) bool { return f == math.Trunc(f) && f >= math.MinInt64 && f < math.MaxInt64 }

// sameNumber reports whether a float, written back, would give the decimal that it was parsed from.
func sameNumber(text string, f float64) bool {
	const alwaysExact = 15 // digits
	if len(text) <= alwaysExact && !strings.ContainsAny(text, "eE") {
		return true
	}
	return decimal.Compare(text, strconv.FormatFloat(f, 'g', -1, 64)) == 0
}

// IsUUID reports whether s is a UUID in its canonical spelling.
func IsUUID(s string) bool {
	const length = 36
	return len(s) == length && uuid.Validate(s) == nil && !strings.ContainsAny(s, "ABCDEF")
}
