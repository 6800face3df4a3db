package syntax

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/repokit/repokit/contracts"
)

const byteOrderMark = '\uFEFF'

// charset is UTF-16 or UTF-32, in one byte order.
type charset struct {
	width     int
	bigEndian bool
}

// ToUTF8 converts a file's content from UTF-16 or UTF-32 if need be, and drops
// its byte-order mark. Damage is never replaced, as the usual decoders would do:
// it is an error, and comes with the text before it.
func ToUTF8(content string) (string, error) {
	for _, c := range []charset{{4, false}, {4, true}, {2, false}, {2, true}} {
		if len(content) < c.width {
			continue
		}
		// Without a mark the width shows too, since JSON starts with an ASCII character.
		if first := c.unit(content); first == byteOrderMark {
			return c.decode(content[c.width:])
		} else if 0 < first && first < utf8.RuneSelf {
			return c.decode(content)
		}
	}
	return strings.TrimLeft(content, string(byteOrderMark)), nil
}

func (c charset) decode(content string) (string, error) {
	var text strings.Builder
	text.Grow(len(content) / c.width)
	for content != "" {
		r, size := c.unit(content), c.width
		if c.width == 2 && utf16.IsSurrogate(r) {
			if pair := utf16.DecodeRune(r, c.unit(content[2:])); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if !utf8.ValidRune(r) {
			return text.String(), Errorf(contracts.ErrCorrupt, text.Len(), "the text is not valid UTF-%d", 8*c.width)
		}
		text.WriteRune(r)
		content = content[size:]
	}
	return text.String(), nil
}

// unit returns the first code unit of content, or -1 if it is cut short.
func (c charset) unit(content string) rune {
	if len(content) < c.width {
		return -1
	}
	var unit rune
	for i := range c.width {
		if c.bigEndian {
			unit = unit<<8 | rune(content[i])
		} else {
			unit |= rune(content[i]) << (8 * i)
		}
	}
	return unit
}
