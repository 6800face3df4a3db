package syntax

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/contracts"
)

// MaxDepth is how deep the value of a record's field may nest.
const MaxDepth = 100

// Check verifies that text is one JSON value, fit for a field of a record.
// Beyond the grammar, it demands valid UTF-8 and no name twice in an object.
func Check(text string) error {
	c := checker{text: text}
	if err := c.value(MaxDepth); err != nil {
		return err
	}
	return c.end()
}

// CheckRecord verifies that text is one record, with no space before it.
func CheckRecord(text string) error {
	c := checker{text: text}
	if err := c.record(); err != nil {
		return err
	}
	return c.end()
}

// Records verifies that text is an array of records, and yields each with its
// offset. Blank text is an empty array, and so is null, as Go writes a nil slice.
func Records(text string, yield func(record string, offset int) error) error {
	c := checker{text: text}
	c.space()
	if c.at == len(text) || c.take("null") {
		return c.end()
	}
	if c.peek() != '[' {
		return c.expected("an array of objects, starting with [")
	}
	err := c.list("]", func() error {
		start := c.at
		if err := c.record(); err != nil {
			return err
		}
		return yield(text[start:c.at], start)
	})
	if err != nil {
		return err
	}
	return c.end()
}

type checker struct {
	text string
	at   int
	// names is a stack of the names seen in the objects that are open.
	names []string
}

func (c *checker) record() error {
	if c.peek() != '{' {
		return c.expected("an object")
	}
	return c.object(MaxDepth)
}

// value passes over one value, in which room more levels may open.
func (c *checker) value(room int) error {
	c.space()
	switch first := c.peek(); {
	case first == '"':
		return c.quoted()
	case first == '-' || isDigit(first):
		return c.number()
	case (first == '{' || first == '[') && room == 0:
		return Errorf(contracts.ErrInvalid, c.at, "a value nests deeper than the limit of %d", MaxDepth)
	case first == '{':
		return c.object(room - 1)
	case first == '[':
		return c.list("]", func() error { return c.value(room - 1) })
	case c.take("true") || c.take("false") || c.take("null"):
		return nil
	}
	return c.expected("a value")
}

// list passes over the opening bracket, the items and the closing one.
func (c *checker) list(closer string, item func() error) error {
	c.at++
	if c.space(); c.take(closer) {
		return nil
	}
	for {
		if err := item(); err != nil {
			return err
		}
		if c.space(); c.take(closer) {
			return nil
		}
		comma := c.at
		if !c.take(",") {
			return c.expected("a comma or " + closer)
		}
		if c.space(); c.peek() == closer[0] {
			return Errorf(contracts.ErrCorrupt, comma, "JSON allows no comma before %s; remove it", closer)
		}
	}
}

func (c *checker) object(room int) error {
	// Searching is faster than hashing for the few names that most objects have.
	const searched = 32
	first := len(c.names)
	var more map[string]bool
	err := c.list("}", func() error {
		start := c.at
		if c.peek() != '"' {
			return c.expected("a name in double quotes")
		}
		if err := c.quoted(); err != nil {
			return err
		}
		name, _ := Unquote(c.text[start:c.at])
		switch {
		case slices.Contains(c.names[first:], name) || more[name]:
			return Errorf(contracts.ErrCorrupt, start, "the name %.70q occurs twice in one object; remove one", name)
		case len(c.names)-first < searched:
			c.names = append(c.names, name)
		case more == nil:
			more = map[string]bool{name: true}
		default:
			more[name] = true
		}
		if c.space(); !c.take(":") {
			return c.expected("a colon")
		}
		return c.value(room)
	})
	c.names = c.names[:first]
	return err
}

func (c *checker) quoted() error {
	for c.at++; c.at < len(c.text); {
		switch b := c.text[c.at]; {
		case b == '"':
			c.at++
			return nil
		case b == '\\':
			size := escapeLen(c.text[c.at:])
			if size == 0 {
				return Errorf(contracts.ErrCorrupt, c.at, `unknown escape in a string; write a backslash as \\`)
			}
			c.at += size
		case b < ' ':
			return c.expected("a closing quote or an escape")
		case b < utf8.RuneSelf:
			c.at++
		default:
			_, size := utf8.DecodeRuneInString(c.text[c.at:])
			if size == 1 {
				return c.expected("text")
			}
			c.at += size
		}
	}
	return c.expected("a closing quote")
}

// escapeLen returns the length of the escape that text starts with, or 0.
func escapeLen(text string) int {
	if len(text) >= 2 && strings.IndexByte(escapeLetters, text[1]) >= 0 {
		return 2
	}
	if len(text) >= 6 && text[1] == 'u' {
		if _, err := strconv.ParseUint(text[2:6], 16, 16); err == nil {
			return 6
		}
	}
	return 0
}

func (c *checker) number() error {
	c.take("-")
	whole := c.take("0") || c.digits()
	if whole && c.take(".") {
		whole = c.digits()
	}
	if whole && (c.take("e") || c.take("E")) {
		_ = c.take("+") || c.take("-")
		whole = c.digits()
	}
	if !whole {
		return c.expected("a digit")
	}
	return nil
}

func (c *checker) digits() bool {
	start := c.at
	for isDigit(c.peek()) {
		c.at++
	}
	return c.at > start
}

func (c *checker) end() error {
	if c.space(); c.at < len(c.text) {
		return c.expected("nothing more")
	}
	return nil
}

func (c *checker) space() { c.at = skipSpace(c.text, c.at) }

func (c *checker) peek() byte {
	if c.at == len(c.text) {
		return 0
	}
	return c.text[c.at]
}

func (c *checker) take(word string) bool {
	if c.peek() != word[0] || !strings.HasPrefix(c.text[c.at:], word) {
		return false
	}
	c.at += len(word)
	return true
}

// expected words a fault, naming the usual slips of a hand edit.
func (c *checker) expected(what string) error {
	rest := c.text[c.at:]
	r, size := utf8.DecodeRuneInString(rest)
	found := strconv.QuoteRune(r)
	switch {
	case rest == "":
		found = "the end of the text"
	case r == utf8.RuneError && size == 1:
		found = "a byte that is not UTF-8; save the file as UTF-8"
	case strings.HasPrefix(rest, "//") || strings.HasPrefix(rest, "/*") || r == '#':
		found = "a comment, which JSON does not allow"
	case strings.HasPrefix(rest, "<<<<<<<"):
		found = "the marker of a merge conflict"
	}
	return Errorf(contracts.ErrCorrupt, c.at, "expected %s, found %s", what, found)
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }
