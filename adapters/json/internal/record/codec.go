// Package record converts between JSON objects and an adapter's records. It
// reads only what has one meaning, and rewrites only the values that changed.
package record

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
)

// Codec matches the members of objects to the columns of one schema. It is read-only.
type Codec struct {
	Schema *adapters.Schema
	// DecimalKey means that a decimal is part of the key.
	DecimalKey bool
	exact      map[string]int
	// loose lists the columns that have each folded name.
	loose map[string][]int
	// folded and quoted are the columns' names.
	folded, quoted []string
}

// NewCodec compiles a schema.
func NewCodec(schema *adapters.Schema) *Codec {
	c := &Codec{Schema: schema, exact: map[string]int{}, loose: map[string][]int{}}
	for i, column := range schema.Columns {
		folded := Fold(column.Name)
		c.DecimalKey = c.DecimalKey || column.Decimal && i < schema.KeyColumns
		c.exact[column.Name] = i
		c.loose[folded] = append(c.loose[folded], i)
		c.folded = append(c.folded, folded)
		c.quoted = append(c.quoted, string(syntax.AppendQuoted(nil, column.Name)))
	}
	return c
}

// Fold returns what the spellings of a name have in common: owner_name,
// ownerName, OWNER-NAME and "Owner Name" all give ownername.
func Fold(name string) string { return string(appendFolded(nil, name)) }

func appendFolded(dst []byte, name string) []byte {
	for _, r := range name {
		if r != '_' && r != '-' && !unicode.IsSpace(r) && !unicode.Is(unicode.Cf, r) {
			dst = utf8.AppendRune(dst, unicode.ToLower(r))
		}
	}
	return dst
}

// Spellings holds how a file spells each name, in quotes, by its folded form.
// New members follow it, because other programs may read the file too.
type Spellings map[string]string

// Learn adds the names in an object that are not known yet.
func (s Spellings) Learn(object string) {
	for member := range syntax.Members(object) {
		name, _ := syntax.Unquote(member.Name)
		if folded := Fold(name); s[folded] == "" {
			s[folded] = strings.Clone(member.Name) // to let go of the file's text
		}
	}
}

// spell returns the quoted name for a new member.
func (c *Codec) spell(column int, spellings Spellings) string {
	if known := spellings[c.folded[column]]; known != "" && len(c.loose[c.folded[column]]) == 1 {
		return known
	}
	return c.quoted[column]
}
