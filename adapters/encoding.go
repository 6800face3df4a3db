package adapters

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strings"

	"github.com/repokit/repokit/contracts"
)

// A value is its kind in one byte, then its content. A number is eight bytes,
// big-endian, transformed so that negative ones sort first. Text has each 0x00
// escaped as 0x00 0xFF, and ends with 0x00 0x01.
const (
	escapedZero = 0xFF
	endOfText   = 0x01
)

// AppendValues appends a binary encoding of the values to dst. Encodings sort
// by their bytes as the values do, which makes them fit for the keys of an
// ordered store. The encoding never changes, so it may be stored.
func AppendValues(dst []byte, values ...Value) []byte {
	for _, v := range values {
		dst = append(dst, byte(v.kind))
		switch v.kind {
		case KindNull:
		case KindBool, KindInt, KindFloat, KindTime:
			dst = binary.BigEndian.AppendUint64(dst, uint64(sortable(v.kind, v.num)^math.MinInt64))
		default:
			dst = append(dst, strings.ReplaceAll(v.text, "\x00", "\x00\xff")...)
			dst = append(dst, 0, endOfText)
		}
	}
	return dst
}

// DecodeValues appends to dst all the values that [AppendValues] encoded in
// data. It keeps no reference to data. Anything else in data is ErrCorrupt.
func DecodeValues(dst []Value, data []byte) ([]Value, error) {
	for len(data) > 0 {
		v, rest, ok := decodeValue(Kind(data[0]), data[1:])
		if !ok {
			return nil, fmt.Errorf("%w: damaged encoding of a value", contracts.ErrCorrupt)
		}
		dst, data = append(dst, v), rest
	}
	return dst, nil
}

func decodeValue(kind Kind, data []byte) (v Value, rest []byte, ok bool) {
	switch kind {
	case KindNull:
		return Value{}, data, true
	case KindBool, KindInt, KindFloat, KindTime:
		if len(data) < 8 {
			return Value{}, nil, false
		}
		num := sortable(kind, int64(binary.BigEndian.Uint64(data))^math.MinInt64)
		return Value{kind: kind, num: num}, data[8:], kind != KindBool || num == 0 || num == 1
	case KindText, KindBytes, KindUUID, KindJSON:
		escaped, rest, ended := bytes.Cut(data, []byte{0, endOfText})
		whole := ended && bytes.Count(escaped, []byte{0}) == bytes.Count(escaped, []byte{0, escapedZero})
		return Value{kind: kind, text: strings.ReplaceAll(string(escaped), "\x00\xff", "\x00")}, rest, whole
	}
	return Value{}, nil, false
}

// sortable makes the bits of a negative float order as integers do. It is its own inverse.
func sortable(kind Kind, num int64) int64 {
	if kind == KindFloat && num < 0 {
		return num ^ math.MaxInt64
	}
	return num
}
