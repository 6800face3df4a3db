package mycolumn

import (
	"database/sql/driver"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// ReadResult converts a value of an application's own query, which is not NULL, for a field. No expression of
// a codec's has read it, so it is in the form that the driver chose. typeName is the driver's name for its type.
func ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error) {
	switch value := stored.(type) {
	case float32:
		if stored = sqltable.Shortest(float64(value)); field.Float32 {
			stored = float64(value)
		}
	case uint64:
		stored = strconv.FormatUint(value, 10)
	case time.Time: // the driver has put the server's clock in the zone of its DSN
		return readDate(field, typeName, spellDate(value))
	case []byte:
		switch typeName {
		case "DATE", "DATETIME", "TIMESTAMP":
			return readDate(field, typeName, string(value))
		case "TIME":
			if field.Duration || field.Kind == adapters.KindTime {
				return readClock(field, string(value))
			}
		case "BIT":
			if field.Kind != adapters.KindBytes {
				stored = new(big.Int).SetBytes(value).String()
			}
		default:
			if field.IP && !strings.HasSuffix(typeName, "BINARY") && !strings.HasSuffix(typeName, "BLOB") {
				stored = string(value)
			}
		}
	}
	return sqltable.ReadResult(field, stored)
}

func spellDate(t time.Time) string {
	if t.IsZero() {
		return zeroDate
	}
	return t.Format(timeLayout)
}

// readDate reads the zero date as the zero time. It gives text without needless zeros, which a driver that parses times has lost.
func readDate(field *adapters.Column, typeName, text string) (adapters.Value, error) {
	switch {
	case field.Kind == adapters.KindTime && strings.HasPrefix(zeroDate, text):
		return zeroTime, nil
	case typeName == "DATE":
		text, _, _ = strings.Cut(text, " ")
	case strings.Contains(text, "."):
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return sqltable.ReadResult(field, text)
}
