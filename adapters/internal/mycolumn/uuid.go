package mycolumn

import (
	"database/sql/driver"
	"encoding/hex"
	"strings"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// These are the lengths of a UUID's three forms.
const uuidBytes, uuidDigits, uuidText = 16, 32, 36

// uuidCodec keeps a UUID in the longest form that a column has room for: as its text, as its digits without hyphens, or as its bytes.
func (c texts) uuidCodec(field adapters.Column) (sqltable.Codec, bool) {
	if c.DataType == "uuid" { // MariaDB sorts some UUIDs by their last bytes first
		return c.printedCodec(fit.UUID, "UUID"), true
	}
	form := func(id uuid.UUID) string { return id.String() }
	switch {
	case c.Length >= uuidText:
	case c.Length >= uuidDigits:
		form = func(id uuid.UUID) string { return hex.EncodeToString(id[:]) }
	default:
		codec := sqltable.Plain(c.ref(), binaryType, func(v adapters.Value) driver.Value {
			id, _ := uuid.Parse(v.Text()) // every value of the kind is one
			return id[:]
		})
		codec.Text = cast("LOWER(INSERT(INSERT(INSERT(INSERT(HEX("+c.ref()+"), 21, 0, '-'), 17, 0, '-'), 13, 0, '-'), 9, 0, '-'))", binaryType)
		return codec, c.isBinary() && c.hasRoom(uuidBytes)
	}
	codec := c.stringCodec(field)
	codec.Fit, codec.Comparable, codec.Rough = nil, nil, nil
	if c.Length < uuidText {
		codec.Encode = func(v adapters.Value) driver.Value { return strings.ReplaceAll(v.Text(), "-", "") }
	}
	otherwise := "it is not a UUID written like " + form(uuid.Max)
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		id, err := uuid.Parse(sqlconn.Text(stored))
		return adapters.UUID(id.String()), fit.Must(err == nil && form(id) == sqlconn.Text(stored), otherwise)
	}
	if c.isText() && !c.isLong() && untailored.MatchString(c.Collation) {
		codec.Equal, codec.Sort, codec.Order, codec.Native = codec.Equal[:1], codec.Equal[0], nil, nil
	}
	return codec, c.isString() && c.hasRoom(len(form(uuid.Nil)))
}

// hasRoom reports whether the column keeps a value of some length without padding it.
func (c texts) hasRoom(length int) bool {
	return c.Length == int64(length) || c.Length > int64(length) && c.DataType != "binary"
}
