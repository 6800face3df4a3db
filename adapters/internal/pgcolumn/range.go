package pgcolumn

import (
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// rangeEnds holds the type of the ends of each built-in range.
var rangeEnds = map[string]string{
	"int4range": "int4", "int8range": "int8", "numrange": "numeric", "tsrange": "timestamp", "tstzrange": "timestamptz", "daterange": "date",
}

// span keeps a field that has Bounds in a range column. A range that is not valid is NULL, and travels as empty text.
type span struct {
	bounds *adapters.Elements
	end    item
}

func (c *Column) rangeCodec(field adapters.Column) (sqltable.Codec, bool) {
	endType := rangeEnds[c.Type]
	end, ok := newItem(&Column{Ref: ElementRef, Type: endType, QuotedType: endType, Modifier: -1, Encoding: c.Encoding}, field.Bounds.Column)
	s := span{field.Bounds, end}
	codec := sqltable.Plain(c.Ref, "text", func(v adapters.Value) driver.Value {
		literal, _ := s.literal(v) // Fit has seen the error
		return literal
	})
	if !ok {
		return codec, false
	}
	// The parts of the range, as the elements of an array.
	codec.Read = fmt.Sprintf("CASE WHEN isempty(%[1]s) THEN '{empty}' WHEN %[1]s IS NOT NULL THEN ((left(%[1]s::text, 1) || right(%[1]s::text, 1)) || "+
		"ARRAY(SELECT %s FROM (VALUES (lower(%[1]s)), (upper(%[1]s))) AS e(e)))::text END", c.Ref, end.readText())
	if !field.Nullable {
		codec.Read = "coalesce(" + codec.Read + ", '{}')"
	}
	codec.Parse, codec.Respelled = s.parse, true // the server makes [1,3) of [1,2]
	codec.Convert = func(operand string) string { return "NULLIF(" + operand + ", '')::" + c.QuotedType }
	codec.Fit = func(v adapters.Value) error {
		_, err := s.literal(v)
		return err
	}
	return codec, true
}

func (s span) literal(v adapters.Value) (string, error) {
	parts, err := s.bounds.Split(v)
	if len(parts) == 0 {
		return "", err
	}
	shape := parts[0].Text()
	if len(parts) == 1 {
		return shape, nil
	}
	var ends [2][]byte
	for i, end := range parts[1:] {
		if end.IsNull() {
			continue
		}
		if ends[i], err = s.end.append(nil, end); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%c%s,%s%c", shape[0], ends[0], ends[1], shape[1]), nil
}

func (s span) parse(stored driver.Value) (adapters.Value, error) {
	texts, _ := pgtext.ParseArray(sqlconn.Text(stored))
	parts := make([]adapters.Value, len(texts))
	for i, text := range texts {
		var err error
		if i == 0 {
			parts[i] = adapters.Text(text.String)
		} else if parts[i], err = s.end.parse(text); err != nil {
			return adapters.Value{}, fmt.Errorf("one end is %.60q", text.String)
		}
	}
	return s.bounds.Join(parts)
}
