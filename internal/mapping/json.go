package mapping

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
)

const maxJSONDepth = 100

var errTooDeep = fmt.Errorf("is cyclic, or nested deeper than the limit of %d", maxJSONDepth)

// jsonNull is NULL wherever a column can be, because a JSON file has one null for both.
var jsonNull = adapters.JSON("null")

func jsonCodec(t reflect.Type) (codec, error) {
	if err := checkJSONType(t, true); err != nil {
		return codec{}, err
	}
	nullable := t.Kind() == reflect.Map || t.Kind() == reflect.Slice || t.Kind() == reflect.Interface
	encode := func(place reflect.Value) (adapters.Value, error) {
		if nullable && place.IsNil() {
			return adapters.Value{}, nil
		}
		return encodeJSON(place)
	}
	c := codec{kind: adapters.KindJSON, nullable: nullable, encode: encode, decode: decodeJSON}
	c.address, c.prefix = t == addrType || t == prefixType, t == prefixType
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Array {
		c.list, c.grained = t, listEncoder(t, encode)
	}
	if isRange(t) {
		c.span = t
	}
	return c, nil
}

func encodeJSON(place reflect.Value) (adapters.Value, error) {
	walk := jsonWalk{room: maxEntityBytes}
	if err := walk.check(place, jsonLevel{}); err != nil {
		return adapters.Value{}, insideJSON(err)
	}
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := guard(func() error { return encoder.Encode(addressOf(place).Interface()) }); err != nil {
		return adapters.Value{}, fmt.Errorf("cannot be written as JSON: %w", err)
	}
	text := strings.TrimSuffix(out.String(), "\n")
	return adapters.JSON(text), insideJSON(checkJSONText(text))
}

// insideJSON words a fault that was found somewhere within a value.
func insideJSON(fault error) error {
	if fault == nil || errors.Is(fault, errTooDeep) || errors.Is(fault, errTooLarge) {
		return fault
	}
	return fmt.Errorf("holds a value that %w", fault)
}

// checkForeignJSON checks text that encoding/json has not seen.
func checkForeignJSON(text string) error {
	if !json.Valid([]byte(text)) {
		return errors.New("gives text that is not JSON from Value, but its column holds JSON")
	}
	return insideJSON(checkJSONText(text))
}

// checkJSONText finds in well-formed JSON what a marshaller may write and PostgreSQL refuses.
func checkJSONText(text string) error {
	if !utf8.ValidString(text) {
		return errUTF8
	}
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\':
			length, err := checkEscape(text[i:])
			if err != nil {
				return err
			}
			i += length - 1
		case quoted:
		case c == '[' || c == '{':
			if depth++; depth > maxJSONDepth {
				return errTooDeep
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil
}

// checkEscape returns the length of the escape that text starts with.
func checkEscape(text string) (int, error) {
	const width = len(`\u0000`)
	unit := func(text string) rune {
		if len(text) < width || !strings.HasPrefix(text, `\u`) {
			return -1
		}
		n, _ := strconv.ParseInt(text[2:width], 16, 32)
		return rune(n)
	}
	switch first := unit(text); {
	case first < 0:
		return len(`\n`), nil
	case first == 0:
		return 0, errNUL
	case !utf16.IsSurrogate(first):
		return width, nil
	case utf16.DecodeRune(first, unit(text[width:])) == utf8.RuneError:
		return 0, errUTF8
	}
	return 2 * width, nil
}

func decodeJSON(v adapters.Value, place reflect.Value) error {
	if v.IsNull() {
		return nil
	}
	return guard(func() error {
		text, target := []byte(v.Text()), place.Addr().Interface()
		if !hasLongNumber(v.Text()) || !json.Valid(text) {
			return json.Unmarshal(text, target)
		}
		decoder := json.NewDecoder(strings.NewReader(v.Text()))
		decoder.UseNumber()
		if err := decoder.Decode(target); err != nil {
			return err
		}
		restoreFloats(place)
		return nil
	})
}
