// Package journal encodes and decodes the file of writes that are not yet in a
// collection's array. The format is permanent, and docs/json.md describes it.
package journal

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// Version is that of the format. It grows with any change that an older reader must not ignore.
const Version = 1

const format = "repokit-journal"

// Change is the new state of one record. Empty text means that there is no record.
type Change struct {
	// Was is the record as the writer found it in the collection's file, not as
	// an earlier change left it. So a record's last change is all that counts.
	Was, Now string
	// Gone is the key, as an object, if Was and Now are both empty.
	Gone string
}

// Index is the columns of a unique index.
type Index []Column

// Column is a member's name, and the kind in which its values are compared.
type Column struct {
	Name string        `json:"name"`
	Kind adapters.Kind `json:"kind"`
	// Decimal means that they are compared as the numbers that they spell.
	Decimal bool `json:"decimal,omitempty"`
}

// Rules is what the array has no place for, and so is handed from one journal to the next.
type Rules struct {
	// LastKey is the highest integer key that the collection has held.
	LastKey int64 `json:"last_key"`
	// Unique adds to the indexes that every writer must keep.
	Unique []Index `json:"unique"`
}

// Entry is the changes that one write made, which are stored together or not at all.
type Entry struct {
	// Key names the key columns, by which the changes find their records.
	Key []string
	Rules
	Changes []Change
}

// Header returns the first line of a new journal. No two are the same, so a
// reader can tell the journal that it knows from its successor.
func Header(rules Rules) []byte {
	line := fmt.Appendf(openLine(0), `{"format":%q,"version":%d,"id":%q`, format, Version, rand.Text())
	return closeLine(append(rules.appendTo(line), '}'))
}

// Encode returns the entry's line.
func (e *Entry) Encode() []byte {
	const syntaxLen = 64
	size := syntaxLen
	for _, change := range e.Changes {
		size += len(change.Was) + len(change.Now) + syntaxLen/2
	}
	line := append(openLine(size), `{"key":[`...)
	for i, name := range e.Key {
		line = syntax.AppendQuoted(appendComma(line, i), name)
	}
	line = append(e.appendTo(append(line, ']')), `,"changes":[`...)
	for i, change := range e.Changes {
		line = appendRecord(append(appendComma(line, i), `{"was":`...), change.Was)
		line = appendRecord(append(line, `,"now":`...), change.Now)
		if change.Gone != "" {
			line = appendRecord(append(line, `,"gone":`...), change.Gone)
		}
		line = append(line, '}')
	}
	return closeLine(append(line, "]}"...))
}

func appendComma(line []byte, index int) []byte {
	if index == 0 {
		return line
	}
	return append(line, ',')
}

func (r Rules) appendTo(line []byte) []byte {
	if r.LastKey != 0 {
		line = strconv.AppendInt(append(line, `,"last_key":`...), r.LastKey, 10)
	}
	if len(r.Unique) > 0 {
		indexes, _ := json.Marshal(r.Unique) // strings and numbers cannot fail
		line = append(append(line, `,"unique":`...), indexes...)
	}
	return line
}

func appendRecord(line []byte, text string) []byte {
	if text == "" {
		return append(line, "null"...)
	}
	return syntax.AppendCompact(line, text)
}

// Cursor is how far a journal has been read. The zero Cursor is at its start.
type Cursor struct {
	// Header is the first line, whole.
	Header string
	// End is the offset after the last sound line, and Lines their number.
	End   int64
	Lines int
	// Unique lists the indexes that those lines declare.
	Unique []Index
}

// Pending reports whether there are entries before the cursor.
func (c Cursor) Pending() bool { return c.Lines > 1 }

// Advance moves past a line, which has those rules.
func (c *Cursor) Advance(line []byte, rules Rules) {
	c.Unique = append(slices.Clip(c.Unique), rules.Unique...)
	if c.Lines == 0 {
		c.Header = string(line)
	}
	c.End += int64(len(line))
	c.Lines++
}

// Read decodes data, which is all of the journal from the cursor on, and moves
// past each line that it has yielded. The header is an entry without changes.
// It stops before a torn last line. After an error, the fault is on line Lines+1.
func (c *Cursor) Read(data []byte, yield func(Entry) error) error {
	for len(data) > 0 {
		line, rest := data, []byte(nil)
		if end := bytes.IndexByte(data, '\n'); end >= 0 {
			line, rest = data[:end+1], data[end+1:]
		}
		payload, sound := unframe(line)
		if !sound && isTorn(line, rest) && (c.Lines > 0 || startsFrame(line)) {
			return nil
		}
		if !sound {
			return damaged("the line does not match its checksum")
		}
		entry, err := decode(payload, c.Lines == 0)
		if err != nil {
			return err
		}
		if err := yield(entry); err != nil {
			return err
		}
		c.Advance(line, entry.Rules)
		data = rest
	}
	return nil
}

// recordText is a record in an entry, or empty for null.
type recordText string

func (r *recordText) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	*r = recordText(data)
	return syntax.CheckRecord(string(*r))
}

func decode(payload []byte, isHeader bool) (Entry, error) {
	var line struct {
		Format  string   `json:"format"`
		Version int      `json:"version"`
		Key     []string `json:"key"`
		Rules
		Changes []struct {
			Was  recordText `json:"was"`
			Now  recordText `json:"now"`
			Gone recordText `json:"gone"`
		} `json:"changes"`
	}
	err := json.Unmarshal(payload, &line)
	switch {
	case isHeader && line.Format == format && line.Version > Version:
		return Entry{}, &syntax.Error{
			Kinds: []error{contracts.ErrCorrupt, contracts.ErrNotSupported},
			Cause: fmt.Sprintf("the journal has format version %d, and this program reads %d; upgrade repokit", line.Version, Version),
		}
	case isHeader && (err != nil || line.Format != format || line.Version < 1 || line.Changes != nil):
		return Entry{}, damaged("the line is not a journal's header")
	case !isHeader && (err != nil || len(line.Key) == 0 || len(line.Changes) == 0):
		return Entry{}, damaged("the line is not a journal's entry")
	}
	entry := Entry{Key: line.Key, Rules: line.Rules, Changes: make([]Change, len(line.Changes))}
	for i, change := range line.Changes {
		entry.Changes[i] = Change{Was: string(change.Was), Now: string(change.Now), Gone: string(change.Gone)}
	}
	return entry, nil
}

func damaged(cause string) error {
	return syntax.Errorf(contracts.ErrCorrupt, 0,
		"%s; restore the journal, or give up the writes from this line on by cutting it there", cause)
}
