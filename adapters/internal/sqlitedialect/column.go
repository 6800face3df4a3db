package sqlitedialect

import (
	"database/sql/driver"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/plaintext"
)

// affinity is what SQLite converts a column's values to, if it can.
type affinity int

const (
	numeric affinity = iota
	integer
	text
	none
	floating
)

func affinityOf(declared string) affinity {
	switch {
	case strings.Contains(declared, "INT"):
		return integer
	case containsAny(declared, "CHAR", "CLOB", "TEXT"):
		return text
	case declared == "" || containsAny(declared, "BLOB", "ANY"):
		return none
	case containsAny(declared, "REAL", "FLOA", "DOUB"): //nolint:misspell // SQLite's own rule
		return floating
	}
	return numeric
}

func containsAny(s string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(s, part) })
}

// column is what decides how a field is kept in a column.
type column struct {
	table    *sqltable.Stored
	name     string
	ref      string
	declared string // the type, in upper case
	affinity affinity
	// collated means that the column may treat different texts as equal.
	collated       bool
	canonicalTimes bool
	key            bool
	utf16          bool
	// uniqueByNumber means that its unique indexes take all spellings of a decimal for the same.
	uniqueByNumber bool
	// samples are some of its values, none NULL.
	samples []driver.Value
	// foretold is, while there are no samples, a value such as it will hold, or nil.
	foretold        driver.Value
	computesDefault bool
	// misspelt means that the samples kept a field from fitting.
	misspelt bool
}

var (
	looksNumeric = regexp.MustCompile(`^\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*$`)

	errWouldConvert = errors.New("SQLite would convert it to a number, and change it")
	errWouldRound   = errors.New("it would be rounded")
)

func (c *column) adapt(field adapters.Column) (sqltable.Codec, bool) {
	if filled := c.asForetold(field); filled != nil {
		if codec, fits := filled.adapt(field); fits {
			return codec, true
		}
	}
	codec, fits := c.fieldCodec(field)
	if fits {
		codec.Sum, codec.Native = c.sum(field), c.native(field, codec)
	}
	return codec, fits
}

func (c *column) fieldCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.ref, "", encode)
	codec.Read = "+" + c.ref // an expression has no declared type, by which the driver would convert it
	codec.Single, codec.Forms = field.Float32, storageClasses{}
	switch {
	case field.Decimal:
		return c.decimalCodec(codec), true
	case field.IP && c.spellsIP():
		return c.ipCodec(codec), true
	case field.Address:
		return c.addressCodec(codec), true
	}
	switch field.Kind {
	case adapters.KindTime:
		return c.timeCodec(codec)
	case adapters.KindBytes:
		return c.bytesCodec(codec), true
	case adapters.KindUUID:
		return c.uuidCodec(codec, field)
	case adapters.KindText, adapters.KindJSON:
		return c.respell(c.inFileEncoding(c.textCodec(codec)), field)
	default:
		return c.numberCodec(codec, field)
	}
}

// native returns the [sqltable.Codec.Native] of a field's codec.
func (c *column) native(field adapters.Column, codec sqltable.Codec) *sqltable.Codec {
	own := sqltable.Side{Expr: c.ref}
	switch {
	case field.Decimal, field.IP, field.Address:
		return nil
	case field.Kind == adapters.KindTime:
		// Only times that are all spelled alike have a useful order as they are stored.
		if spelling, ok := c.timeSpelling(); c.canonicalTimes || !ok || c.spelt(spelling) < len(c.samples) {
			return nil
		}
		if codec.Narrow, codec.Approximate = nil, true; codec.Store != nil {
			codec.Encode = codec.Store
		}
	case field.Kind != adapters.KindText && field.Kind != adapters.KindUUID:
		return nil
	case field.Kind == adapters.KindText && c.affinity == none:
		// Such a column would sort a number apart from the text that it reads as. A cast keeps the collation.
		own.Expr = "CAST(" + c.ref + " AS TEXT)"
	}
	codec.Sort, codec.Equal = own, []sqltable.Side{own}
	return &codec
}

func (c *column) uuidCodec(codec sqltable.Codec, field adapters.Column) (sqltable.Codec, bool) {
	if c.affinity == integer || c.affinity == floating {
		return codec, false
	}
	codec, ok := c.respell(codec, field)
	spell := codec.Encode
	if _, blob := spell(adapters.UUID(uuid.Nil.String())).([]byte); blob {
		return codec, ok
	}
	if c.collated {
		codec = c.textCodec(codec)
	}
	if codec.Store != nil && c.affinity == numeric { // without its hyphens, a UUID can look like a number
		codec.Fit = func(v adapters.Value) error { return fitUnconverted(adapters.Text(sqlconn.Text(spell(v)))) }
	}
	return codec, ok
}

func (c *column) numberCodec(codec sqltable.Codec, field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case c.affinity == text:
		return codec, false // it would sort as text, and a float would be rounded
	case c.affinity == floating && field.Kind == adapters.KindInt:
		codec.Fit = func(v adapters.Value) error {
			if f := float64(v.Int()); !sqltable.Whole(f) || int64(f) != v.Int() {
				return errWouldRound
			}
			return nil
		}
	}
	return c.respell(codec, field)
}

// sum returns the way in which SQLite adds up a field exactly, which it can only for integers. It fails
// as soon as a running total overflows, so the billions and the rest are added apart.
func (c *column) sum(field adapters.Column) sqltable.Sum {
	if field.Kind != adapters.KindInt || c.affinity == floating {
		return sqltable.Sum{}
	}
	return sqltable.Sum{
		Subtotals: []string{"sum(" + c.ref + " / 1000000000) || 'e9'", "sum(" + c.ref + " % 1000000000) || ''"},
		Misfit:    "typeof(" + c.ref + ") NOT IN ('integer', 'null')",
	}
}

// bytesCodec keeps bytes as text in a column that holds text or is meant for it, as far as they are text.
func (c *column) bytesCodec(codec sqltable.Codec) sqltable.Codec {
	asText := c.affinity != none
	if len(c.samples) > 0 {
		asText = slices.ContainsFunc(c.samples, func(stored driver.Value) bool {
			_, blob := stored.([]byte)
			return !blob
		})
	}
	if !asText && strings.Contains(c.declared, "BLOB") {
		return codec
	}
	codec.Sort.Expr = c.asBlob()
	codec.Equal = []sqltable.Side{codec.Sort}
	codec.Store = func(v adapters.Value) driver.Value {
		if asText && plaintext.Valid(v.Text()) && !looksNumeric.MatchString(v.Text()) {
			return v.Text()
		}
		return sqltable.EncodeBytes(v)
	}
	return codec
}

func (c *column) textCodec(codec sqltable.Codec) sqltable.Codec {
	switch {
	case c.affinity == text && !c.collated:
		return codec
	case c.affinity == text:
		codec.Text = c.ref + " COLLATE BINARY"
	case c.affinity == integer || c.affinity == floating || containsAny(c.declared, "NUM", "DEC"):
		// The text is a number, and compares as one.
		codec.Text, codec.Fit = "CAST("+c.ref+" AS TEXT)", c.fitNumber
		return codec
	case c.affinity == none:
		codec.Text = "CAST(" + c.ref + " AS TEXT) COLLATE BINARY"
	default:
		codec.Text, codec.Fit = "CAST("+c.ref+" AS TEXT) COLLATE BINARY", fitUnconverted
	}
	codec.Sort.Expr = codec.Text
	codec.Equal = append(codec.Equal, codec.Sort)
	return codec
}

// fitUnconverted accepts text that numeric affinity leaves as it reads.
func fitUnconverted(v adapters.Value) error {
	n, err := strconv.ParseInt(v.Text(), 10, 64)
	if looksNumeric.MatchString(v.Text()) && (err != nil || strconv.FormatInt(n, 10) != v.Text()) {
		return errWouldConvert
	}
	return nil
}

// fitNumber accepts a decimal whose value is kept, and lets only trailing zeros go.
func (c *column) fitNumber(v adapters.Value) error {
	s := v.Text()
	if !looksNumeric.MatchString(s) || c.affinity != floating && fitUnconverted(v) == nil {
		return nil
	}
	f, err := strconv.ParseFloat(s, 64)
	if strings.Contains(s, ".") {
		s = strings.TrimSuffix(strings.TrimRight(s, "0"), ".")
	}
	if err != nil || strconv.FormatFloat(f, 'f', -1, 64) != s {
		return errWouldConvert
	}
	return nil
}
