package pgcolumn

import (
	"database/sql"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// item is the way to keep an element of an array, or an end of a range: as a field in a column, but always as text.
type item struct {
	sqltable.Column
	stored *Column
}

func newItem(stored *Column, field adapters.Column) (item, bool) {
	codec, ok := stored.Codec(field)
	return item{sqltable.Column{Field: field, Stored: &sqltable.StoredColumn{Type: stored.Type}, Codec: codec}, stored}, ok
}

// readText returns the expression for the text that parse takes.
func (it *item) readText() string {
	if it.stored.Type == "timestamptz" && it.Field.Kind == adapters.KindTime { // in some zones the year 1 starts in 1 BC
		return "(" + it.Read + " AT TIME ZONE 'UTC')::text"
	}
	return "(" + it.Read + ")::text"
}

// append appends a value to a literal, in quotes.
func (it *item) append(literal []byte, v adapters.Value) ([]byte, error) {
	if v.IsNull() {
		return append(literal, "NULL"...), nil
	}
	if err := fit.All(it.Fit)(v); err != nil {
		return nil, err
	}
	var spelled string
	switch argument := it.Encode(v).(type) {
	case []byte:
		spelled = `\x` + hex.EncodeToString(argument)
	default:
		spelled = fmt.Sprint(argument)
	}
	switch {
	case it.Field.Bounds != nil && spelled == "":
		return append(literal, "NULL"...), nil
	case it.stored.isInteger():
		spelled = decimal.Canonical(spelled)
	}
	return pgtext.AppendElement(literal, spelled), nil
}

func (it *item) parse(text sql.NullString) (adapters.Value, error) {
	switch {
	case !text.Valid:
		return adapters.Value{}, nil
	case it.stored.Type == "bytea":
		content, err := hex.DecodeString(strings.TrimPrefix(text.String, `\x`))
		if err != nil {
			return adapters.Value{}, err
		}
		return it.Decode(content)
	}
	return it.Decode(text.String)
}
