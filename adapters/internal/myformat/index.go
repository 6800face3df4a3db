package myformat

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const (
	// An index of InnoDB's has room for so much.
	maxIndexBytes = 3072
	maxIndexParts = 16
	// maxPrefixBytes suits every row format. It is 191 characters.
	maxPrefixBytes = 767
	digestBytes    = sha256.Size
)

// part is a column as an index holds it.
type part struct {
	quoted string
	// bytes is the room that it takes in the index.
	bytes int
	// unit is the size of the column's largest character. It is zero if an index cannot hold a prefix.
	unit int
	// cut means that the index holds a prefix, and loose that the column takes different values for equal.
	cut, loose bool
}

func (t Table) part(i int) part {
	c := &t.Columns[i]
	p := part{quoted: c.Quoted}
	switch fixed, isFixed := fixedTypes[c.Field.Kind]; {
	case c.Stored != nil:
		p.measure(c.Stored.Searcher.(*mycolumn.Column)) //nolint:forcetypeassert // mycatalogue has put it there
		p.loose = p.unit > 0 && c.Field.Kind == adapters.KindText && len(c.Equal) > 1 && !t.refersBy(c.Stored.Name)
	case isFixed:
		p.bytes = fixed.bytes
	case i < t.Schema.KeyColumns:
		p.bytes, p.unit = t.keyWidth(), 1
	case isBinary(c.Field):
		p.bytes, p.unit, p.cut = maxPrefixBytes, 1, true
	default:
		p.bytes, p.unit, p.cut = maxPrefixBytes, 4, true
	}
	return p
}

// refersBy reports whether a foreign key has a column. Values that its collation takes for equal refer to one row, and the server may refuse to hash it.
func (t Table) refersBy(column string) bool {
	return slices.ContainsFunc(t.ForeignKeys, func(key sqltable.ForeignKey) bool {
		return slices.ContainsFunc(key.Columns, func(r sqltable.Reference) bool { return r.From == column })
	})
}

// measure takes the sizes from a column that exists.
func (p *part) measure(c *mycolumn.Column) {
	p.unit = 1
	if c.Charset != "" {
		p.unit = 4
	}
	switch {
	case strings.HasSuffix(c.DataType, "text"), strings.HasSuffix(c.DataType, "blob"):
		p.bytes, p.cut = int(min(c.OctetLength, maxPrefixBytes)), true
	case strings.HasSuffix(c.DataType, "char"), strings.HasSuffix(c.DataType, "binary"):
		p.bytes, p.unit = int(c.OctetLength), int(max(c.OctetLength/max(c.Length, 1), 1))
	default:
		p.bytes, p.unit = 32, 0 // no other type takes more
	}
}

func (p part) String() string {
	if p.cut {
		return p.quoted + "(" + strconv.Itoa(p.bytes/p.unit) + ")"
	}
	return p.quoted
}

type parts []part

func (t Table) parts(columns []int) (all parts) {
	for _, i := range columns {
		all = append(all, t.part(i))
	}
	return all
}

func (all parts) bytes() (sum int) {
	for _, p := range all {
		sum += p.bytes
	}
	return sum
}

func (all parts) fit() bool { return all.bytes() <= maxIndexBytes && len(all) <= maxIndexParts }

// shorten cuts the longest parts until all take at most some room.
func (all parts) shorten(room int) {
	for limit := maxPrefixBytes; all.bytes() > room && limit > 0; limit-- {
		for i, p := range all {
			if p.unit > 0 && p.bytes > limit {
				all[i].bytes, all[i].cut = limit, true
			}
		}
	}
}

func (all parts) String() string {
	return "(" + sqltable.List(len(all), ", ", func(i int) string { return all[i].String() }) + ")"
}

// Index returns what defines an index: its own definition, after that of a hidden column if it needs one.
//
// An ordinary index serves equality, and with it an order by key. Only a column that it holds whole can it serve an order by.
func (t Table) Index(index adapters.Index) []string {
	name := func(definition string) string {
		label := strings.Map(func(r rune) rune { return min(r, 0xFFFD) }, index.Name)
		return mytext.Quote(sqltable.IndexName(t.Name, label, definition))
	}
	if !index.Unique {
		all := t.parts(t.WithKey(index.Columns))
		if !all.fit() {
			all = all[:len(index.Columns)]
			all.shorten(maxIndexBytes)
		}
		return []string{"KEY " + name(all.String()) + " " + all.String()}
	}
	all, digest, hash := t.unique(index)
	definition := "UNIQUE KEY " + name("UNIQUE "+all.String()) + " " + all.String()
	if digest == "" {
		return []string{definition}
	}
	return []string{digest + " BINARY(32) AS (" + hash + ") STORED" + t.invisible(), definition}
}

func (t Table) primaryKey() []string {
	all, digest, hash := t.unique(t.KeyIndex())
	definition := "PRIMARY KEY " + all.String()
	switch {
	case digest == "":
		return []string{definition}
	case t.Server.MariaDB: // it takes no generated column in a primary key
		return []string{digest + " BINARY(32) NOT NULL INVISIBLE DEFAULT (" + hash + ") CHECK (" + digest + " = " + hash + ")", definition}
	}
	return []string{digest + " BINARY(32) AS (" + hash + ") STORED NOT NULL" + t.invisible(), definition}
}

// unique returns the parts of a unique index. If they would take different values for equal, the last
// is a hidden column, whose quoted name is digest and which holds a hash of what the others miss.
func (t Table) unique(index adapters.Index) (all parts, digest, hash string) {
	all = t.parts(index.Columns)
	inexact := func(p part) bool { return p.cut || p.loose }
	if all.fit() && !slices.ContainsFunc(all, inexact) {
		return all, "", ""
	}
	held := all[:min(len(all), maxIndexParts-1)]
	held.shorten(maxIndexBytes - digestBytes)
	var hashes []string
	for i, p := range all {
		if inexact(p) || i >= len(held) {
			hashes = append(hashes, "SHA2("+p.quoted+", 256)")
		}
	}
	if hash = hashes[0]; len(hashes) > 1 {
		hash = "SHA2(CONCAT(" + strings.Join(hashes, ", ") + "), 256)"
	}
	id := sha256.Sum256([]byte(index.Name + "\x00" + all.String()))
	digest = mytext.Quote(fmt.Sprintf("%s%x", mycatalogue.DigestPrefix, id[:4]))
	return append(held, part{quoted: digest}), digest, "UNHEX(" + hash + ")"
}

// invisible keeps a column out of SELECT *, and out of an INSERT that names no columns.
func (t Table) invisible() string {
	if t.Server.Version < 80023 {
		return ""
	}
	return " INVISIBLE"
}
