package record

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
)

var errNull = errors.New("found null, which the field cannot hold")

// decode reads a JSON value in a column's kind. The result shares no memory
// with raw, so that an entity does not keep a whole file alive.
func decode(c *adapters.Column, raw string) (adapters.Value, error) {
	switch {
	case raw == "null" && (c.Nullable || c.Kind != adapters.KindJSON):
		return adapters.Value{}, nil
	case c.Kind == adapters.KindJSON:
		return adapters.JSON(compact(raw)), nil
	case c.Kind == adapters.KindBool && (raw == "true" || raw == "false"):
		return adapters.Bool(raw == "true"), nil
	case c.Kind == adapters.KindInt && syntax.IsNumber(raw):
		return decodeInt(raw)
	case c.Kind == adapters.KindFloat && syntax.IsNumber(raw):
		return decodeFloat(raw, floatBits(c))
	case c.Decimal && syntax.IsNumber(raw):
		return withText(c, strings.Clone(raw)), nil
	case raw[0] == '"':
		return decodeString(c.Kind, raw)
	case raw[0] == '{':
		return adapters.Value{}, errors.New("found an object")
	case raw[0] == '[':
		return adapters.Value{}, errors.New("found an array")
	}
	return adapters.Value{}, fmt.Errorf("found %.40s", raw)
}

func decodeString(kind adapters.Kind, raw string) (adapters.Value, error) {
	text, whole := syntax.Unquote(raw)
	switch kind {
	case adapters.KindText:
		if !whole || strings.IndexByte(text, 0) >= 0 {
			return adapters.Value{}, errors.New("found NUL or half a surrogate pair in the string")
		}
		return adapters.Text(strings.Clone(text)), nil
	case adapters.KindBytes:
		content, err := base64.StdEncoding.Strict().DecodeString(text)
		if err != nil {
			return adapters.Value{}, errors.New("found a string that is not base64")
		}
		return adapters.Bytes(content), nil
	case adapters.KindUUID:
		id, err := uuid.Parse(text)
		if err != nil || len(text) == 38 && (text[0] != '{' || text[37] != '}') {
			return adapters.Value{}, errors.New("found a string that is not a UUID")
		}
		return adapters.UUID(id.String()), nil
	case adapters.KindTime:
		return decodeTime(text)
	default:
		return adapters.Value{}, errors.New("found a string; write the value without quotes")
	}
}

// encode appends a value as JSON. It never writes what could not be read back.
func encode(dst []byte, c *adapters.Column, value adapters.Value) ([]byte, error) {
	switch value.Kind() {
	case adapters.KindNull:
		return append(dst, "null"...), nil
	case adapters.KindBool:
		return strconv.AppendBool(dst, value.Bool()), nil
	case adapters.KindInt:
		return strconv.AppendInt(dst, value.Int(), 10), nil
	case adapters.KindFloat:
		return appendFloat(dst, value.Float(), floatBits(c))
	case adapters.KindBytes:
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), []byte(value.Text())), '"'), nil
	case adapters.KindTime:
		return append(value.Time().AppendFormat(append(dst, '"'), time.RFC3339Nano), '"'), nil
	case adapters.KindJSON:
		if fault, ok := errors.AsType[*syntax.Error](syntax.Check(value.Text())); ok {
			return nil, errors.New(fault.Cause) // the value is at fault, and no file is corrupt
		}
		return syntax.AppendCompact(dst, value.Text()), nil
	default:
		if !utf8.ValidString(value.Text()) {
			return nil, errors.New("the text is not valid UTF-8")
		}
		return syntax.AppendQuoted(dst, value.Text()), nil
	}
}

func compact(text string) string { return string(syntax.AppendCompact(nil, text)) }
