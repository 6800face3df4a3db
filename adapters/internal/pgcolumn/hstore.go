package pgcolumn

import (
	"database/sql/driver"
	"encoding/json"
	"errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// hstoreCodec keeps a field whose JSON is an object of strings, such as a map[string]string.
func hstoreCodec(ref, quotedType string) sqltable.Codec {
	codec := sqltable.Plain(ref+"::json::text", "text", func(v adapters.Value) driver.Value {
		text, _ := spellHstore(v.Text()) // Fit has seen the error
		return text
	})
	codec.Convert = castTo(quotedType)
	codec.Fit = func(v adapters.Value) error {
		_, err := spellHstore(v.Text())
		return err
	}
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		v := adapters.JSON(sqlconn.Text(stored))
		return v, codec.Fit(v)
	}
	return codec
}

// spellHstore refuses null, which a string would read as empty.
func spellHstore(object string) (string, error) {
	var members map[string]*string
	if json.Unmarshal([]byte(object), &members) != nil {
		return "", errors.New("it is not a map of strings")
	}
	var text []byte
	for key, value := range members {
		if value == nil {
			return "", errors.New("one of its values is NULL; use pgtype.Hstore")
		}
		if len(text) > 0 {
			text = append(text, ',')
		}
		text = pgtext.AppendElement(append(pgtext.AppendElement(text, key), "=>"...), *value)
	}
	return string(text), nil
}
