package sqlitedialect

import (
	"database/sql/driver"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sampleQuery reads a column's first values. Of a long one, only the form matters.
const sampleQuery = `SELECT v FROM (SELECT CASE WHEN octet_length(%[1]s) <= 80 THEN %[1]s WHEN typeof(%[1]s) = 'blob' THEN x'' ` +
	`WHEN typeof(%[1]s) = 'text' THEN '' END AS v FROM %[2]s NOT INDEXED LIMIT 10000) WHERE v IS NOT NULL LIMIT 100`

// inspect finds out what the catalogue does not tell about a column.
func (t *table) inspect(c *column, stored *sqltable.StoredColumn) error {
	c.table, c.name, c.utf16 = t.Stored, stored.Name, t.utf16
	if c.affinity == text {
		if err := t.readUniqueByNumber(c); err != nil {
			return err
		}
	}
	if stored.Computed { // its expression may call a function that only its application has
		return nil
	}
	if err := t.sample(c); err != nil || c.samples != nil || stored.Default == sqltable.NoDefault && t.ForeignKeys == nil {
		return err
	}
	return t.foretell(c)
}

// sample reads how the table's own application spells a column's values, which a declared type does not tell.
func (t *table) sample(c *column) error {
	return t.conn.Query(sqlconn.Statement{SQL: fmt.Sprintf(sampleQuery, c.ref, t.Quoted), Once: true}, func(row []driver.Value) error {
		c.samples = append(c.samples, owned(row[0]))
		return nil
	})
}

// owned returns a value that outlives its row, which is only lent.
func owned(stored driver.Value) driver.Value {
	if b, ok := stored.([]byte); ok {
		return append([]byte{}, b...)
	}
	return stored
}

// spelling is one way to store the values of a kind. Each sorts as the values do.
type spelling = func(adapters.Value) driver.Value

// spellings returns the ways to store a field, in order of preference. The plain one is nil.
func (c *column) spellings(field adapters.Column) []spelling {
	switch {
	case field.Kind == adapters.KindUUID && strings.Contains(c.declared, "BLOB"):
		return []spelling{uuidBytes, nil, upper(encode), uuidDigits, upper(uuidDigits), sqltable.EncodeBytes}
	case field.Kind == adapters.KindUUID:
		return []spelling{nil, uuidBytes, upper(encode), uuidDigits, upper(uuidDigits), sqltable.EncodeBytes}
	case field.Kind == adapters.KindBool:
		return []spelling{nil, words("f", "t"), words("F", "T"), words("false", "true"), words("False", "True"), words("FALSE", "TRUE")}
	case field.Float32:
		return []spelling{shortest, nil}
	case field.Kind == adapters.KindText && c.affinity == none:
		return []spelling{sqltable.EncodeText} // the column would not convert an argument to match a number
	}
	return []spelling{nil}
}

// respell gives a codec the first spelling in which equality finds every sample.
func (c *column) respell(codec sqltable.Codec, field adapters.Column) (sqltable.Codec, bool) {
	for _, spell := range c.spellings(field) {
		tried := sqltable.Column{Field: field, Codec: codec}
		if spell != nil {
			tried.Encode, tried.Store = spell, spell
		}
		if !slices.ContainsFunc(c.samples, tried.Misses) {
			return tried.Codec, true
		}
	}
	c.misspelt = true
	return codec, false
}

// showSamples words the first sample of each form and length, for an error.
func (c *column) showSamples() string {
	const most = 4
	var forms, shown []string
	for _, stored := range c.samples {
		text := fmt.Sprint(stored)
		switch stored := stored.(type) {
		case string:
			text = quoteText(stored)
		case []byte:
			text = fmt.Sprintf("a blob of %d bytes", len(stored))
		}
		if form := fmt.Sprintf("%T %d", stored, len(text)); len(shown) < most && !slices.Contains(forms, form) {
			forms, shown = append(forms, form), append(shown, text)
		}
	}
	return strings.Join(shown, ", ")
}

func uuidBytes(v adapters.Value) driver.Value {
	id := uuid.MustParse(v.Text())
	return id[:]
}

func uuidDigits(v adapters.Value) driver.Value {
	id := uuid.MustParse(v.Text())
	return hex.EncodeToString(id[:])
}

func upper(spell spelling) spelling {
	return func(v adapters.Value) driver.Value { return strings.ToUpper(sqlconn.Text(spell(v))) }
}

func words(no, yes string) spelling {
	return func(v adapters.Value) driver.Value {
		if v.Bool() {
			return yes
		}
		return no
	}
}

func shortest(v adapters.Value) driver.Value { return sqltable.Shortest(v.Float()) }
